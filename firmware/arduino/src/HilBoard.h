// Which board this is, and what its pins can do.
#ifndef HIL_BOARD_H
#define HIL_BOARD_H

#include <Arduino.h>

#if defined(__AVR__) && defined(EEAR) && defined(MCUSR)
#define HIL_AVR_CHIP
#endif

#if (defined(__AVR_ATmega328P__) || defined(__AVR_ATmega2560__)) && !defined(HIL_PLAIN_ARDUINO)
#define HIL_UNO_OR_MEGA
#endif

// The core called arduino-pico. Arduino's own core for that chip is built on Mbed.
#if defined(ARDUINO_ARCH_RP2040) && !defined(ARDUINO_ARCH_MBED)
#define HIL_PICO
#endif

#if defined(ARDUINO_SAMD_MKRZERO) || defined(ARDUINO_SAMD_MKR1000) ||        \
    defined(ARDUINO_SAMD_MKRWIFI1010) || defined(ARDUINO_SAMD_MKRFox1200) || \
    defined(ARDUINO_SAMD_MKRGSM1400) || defined(ARDUINO_SAMD_MKRNB1500) ||   \
    defined(ARDUINO_SAMD_MKRWAN1300) || defined(ARDUINO_SAMD_MKRWAN1310)
#define HIL_MKR
#endif

#if defined(ARDUINO_BLUEPILL_F103C8) || defined(ARDUINO_BLUEPILL_F103CB)
#define HIL_BLUE_PILL
#endif

// An ESP32 whose pins go by the chip's own numbers, as all do but the Nano ESP32's.
#if defined(ARDUINO_ARCH_ESP32) && \
    (!defined(BOARD_HAS_PIN_REMAP) || defined(BOARD_USES_HW_GPIO_NUMBERS))
#define HIL_ESP32_PINS
#endif

// Some cores need this mark on an interrupt's handler.
#ifndef IRAM_ATTR
#define IRAM_ATTR
#endif

// Print this on the open Serial for ever, where hil shows it. It is for a sketch that can't work,
// and that the compiler could not refuse.
template <class Text> __attribute__((noreturn)) void hilRefuse(Text message)
{
    for (;;) {
        Serial.print(message); // println would take RAM.
        delay(500);
    }
}

// Wait for longer than a driver's switching disturbs a line. An interrupt may call this.
inline __attribute__((always_inline)) void hilOutwaitSpike()
{
#if defined(HIL_UNO_OR_MEGA)
    __builtin_avr_delay_cycles(48); // With the code around it, over 3 µs.
#elif defined(HIL_PICO)
    busy_wait_us_32(4); // Its delayMicroseconds may sleep.
#else
    delayMicroseconds(4);
#endif
}

#include "HilPins.h"

// The sync pin, for a scope. A sketch holds it high from each measurement until the input is
// applied. It is the LED's pin, if the board has a plain one.
inline void hilSyncBegin()
{
    if (hil_pins::SYNC != hil_pins::NONE)
        pinMode(hil_pins::SYNC, OUTPUT);
}

inline void hilSync(bool high)
{
#if defined(HIL_UNO_OR_MEGA) && defined(__AVR_ATmega328P__)
    bitWrite(PORTB, PB5, high);
#elif defined(HIL_UNO_OR_MEGA)
    bitWrite(PORTB, PB7, high);
#else
    if (hil_pins::SYNC != hil_pins::NONE)
        digitalWrite(hil_pins::SYNC, high ? HIGH : LOW);
#endif
}

#endif
