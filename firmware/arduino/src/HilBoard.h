// Which board this is, for the parts that use its timers and interrupts.
#ifndef HIL_BOARD_H
#define HIL_BOARD_H

#include <Arduino.h>

#if (defined(__AVR_ATmega328P__) || defined(__AVR_ATmega2560__)) && !defined(HIL_PLAIN_ARDUINO)
#define HIL_UNO_OR_MEGA
#endif

// Some cores need this mark on an interrupt's handler.
#ifndef IRAM_ATTR
#define IRAM_ATTR
#endif

// The sync pin, for a scope. A sketch holds it high from each measurement until the input is
// applied.
inline void hilSyncBegin()
{
#ifdef LED_BUILTIN
    pinMode(LED_BUILTIN, OUTPUT);
#endif
}

inline void hilSync(bool high)
{
#if defined(HIL_UNO_OR_MEGA) && defined(__AVR_ATmega328P__)
    bitWrite(PORTB, PB5, high);
#elif defined(HIL_UNO_OR_MEGA)
    bitWrite(PORTB, PB7, high);
#elif defined(LED_BUILTIN)
    digitalWrite(LED_BUILTIN, high ? HIGH : LOW);
#else
    (void)high;
#endif
}

#endif
