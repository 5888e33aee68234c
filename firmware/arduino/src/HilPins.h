// What each board's pins can do, so that a wrong one is refused when compiling. Include HilBoard.h
// and not this. A board that is not listed passes every check here.
#ifndef HIL_PINS_H
#define HIL_PINS_H

namespace hil_pins {

constexpr bool within(int pin, int first, int last)
{
    return first <= pin && pin <= last;
}

constexpr bool among(int)
{
    return false;
}

template <class... Rest> constexpr bool among(int pin, int first, Rest... rest)
{
    return pin == first || among(pin, rest...);
}

// isFree: the pin exists, and the link, the flash and booting do not need it.
// hasPwm: analogWrite gives pulses there. Elsewhere it gives nothing, or the full supply.
// hasInterrupt: attachInterrupt works there.
#if defined(HIL_AVR_CHIP) && defined(digitalPinHasPWM) && defined(digitalPinToInterrupt)
#ifdef USBCON
constexpr bool isFree(int pin) { return pin < NUM_DIGITAL_PINS; }
#else
constexpr bool isFree(int pin) { return within(pin, 2, NUM_DIGITAL_PINS - 1); }
#endif
constexpr bool hasPwm(int pin) { return digitalPinHasPWM(pin); }
constexpr bool hasInterrupt(int pin) { return digitalPinToInterrupt(pin) != NOT_AN_INTERRUPT; }

#elif defined(ARDUINO_ARCH_MEGAAVR) || defined(TEENSYDUINO)
constexpr bool isFree(int pin) { return pin < NUM_DIGITAL_PINS || within(pin, A0, A7); }
constexpr bool hasPwm(int pin) { return digitalPinHasPWM(pin); }
constexpr bool hasInterrupt(int) { return true; }

#elif defined(HIL_ESP32_PINS)
constexpr bool isFree(int pin)
{
#if CONFIG_IDF_TARGET_ESP32
    return among(pin, 2, 4, 5) || within(pin, 13, 19) || within(pin, 21, 23) ||
           within(pin, 25, 27) || within(pin, 32, 39);
#elif CONFIG_IDF_TARGET_ESP32S2
    return within(pin, 1, 18) || pin == 21 || within(pin, 33, 42);
#elif CONFIG_IDF_TARGET_ESP32S3
    return within(pin, 1, 18) || among(pin, 21, 47, 48) || within(pin, 33, 42);
#elif CONFIG_IDF_TARGET_ESP32C3
    return within(pin, 0, 8) || pin == 10;
#elif CONFIG_IDF_TARGET_ESP32C6
    return within(pin, 0, 8) || among(pin, 10, 11, 14, 15) || within(pin, 18, 23);
#else
    return pin < SOC_GPIO_PIN_COUNT;
#endif
}
constexpr bool hasPwm(int) { return true; }
constexpr bool hasInterrupt(int) { return true; }

#elif defined(HIL_PICO)
#if defined(ARDUINO_RASPBERRY_PI_PICO) || defined(ARDUINO_RASPBERRY_PI_PICO_2)
constexpr bool isFree(int pin) { return pin <= 22 || within(pin, 25, 28); }
#elif defined(ARDUINO_RASPBERRY_PI_PICO_W) || defined(ARDUINO_RASPBERRY_PI_PICO_2W)
constexpr bool isFree(int pin) { return pin <= 22 || within(pin, 26, 28); }
#else
constexpr bool isFree(int pin) { return pin < (int)NUM_BANK0_GPIOS; }
#endif
constexpr bool hasPwm(int) { return true; }
constexpr bool hasInterrupt(int) { return true; }

#elif defined(ARDUINO_UNOR4_MINIMA) || defined(ARDUINO_UNOR4_WIFI)
constexpr bool isFree(int pin) { return pin <= 19; }
constexpr bool hasPwm(int pin) { return !within(pin, 14, 17); }
#ifdef ARDUINO_UNOR4_MINIMA
constexpr bool hasInterrupt(int pin) { return pin <= 3 || among(pin, 8, 12, 13) || pin >= 15; }
#else
constexpr bool hasInterrupt(int pin) { return pin <= 3 || among(pin, 6, 8, 11, 12) || pin >= 15; }
#endif

#elif defined(HIL_MKR)
constexpr bool isFree(int pin) { return pin <= 21 || pin == LED_BUILTIN; }
constexpr bool hasPwm(int pin) { return pin <= 8 || among(pin, 10, 18, 19); }
constexpr bool hasInterrupt(int pin) { return among(pin, 0, 1, 16, 17) || within(pin, 4, 9); }

#elif defined(ARDUINO_SAMD_NANO_33_IOT)
constexpr bool isFree(int pin) { return pin <= 21; }
constexpr bool hasPwm(int pin) { return among(pin, 2, 3, 5, 6, 16, 17, 19) || within(pin, 9, 12); }
constexpr bool hasInterrupt(int pin) { return among(pin, 2, 3, 9, 10, 11, 13, 15, 19, 21); }

#elif defined(HIL_BLUE_PILL)
// A pin with an analog input has two numbers, and these go by the one that has its name.
constexpr bool isFree(int pin)
{
    return (within(pin, PB9, PB11) || within(pin, PA0, PB1)) &&
           !among(pin, PA9, PA10, PA11, PA12, PC14, PC15);
}
constexpr bool hasPwm(int pin)
{
    return among(pin, PA0, PA1, PA2, PA3, PA6, PA7, PA8, PA15, PB0, PB1, PB3, PB4, PB5, PB6, PB7,
                 PB8, PB9, PB10, PB11, PB13, PB14, PB15);
}
constexpr bool hasInterrupt(int) { return true; }

#else
#define HIL_PINS_UNKNOWN
constexpr bool isFree(int) { return true; }
constexpr bool hasPwm(int) { return true; }
constexpr bool hasInterrupt(int) { return true; }
#endif

#if defined(HIL_ESP32_PINS) && CONFIG_IDF_TARGET_ESP32
constexpr bool hasOutput(int pin) { return pin < 34; }
#else
constexpr bool hasOutput(int) { return true; }
#endif

// An LED that is no free pin is a coloured one or hangs on the radio, and is slow to write.
const int NONE = -1;
#if defined(LED_BUILTIN) && !defined(HIL_PINS_UNKNOWN)
constexpr int SYNC = isFree(LED_BUILTIN) ? LED_BUILTIN : NONE;
#elif defined(LED_BUILTIN)
constexpr int SYNC = LED_BUILTIN;
#else
constexpr int SYNC = NONE;
#endif

template <int pin> struct Free {
    static_assert(isFree(pin), "This board lacks a pin that the sketch names, or needs it for its "
                               "serial port, USB, flash or booting. Choose another pin.");
    static_assert(pin != SYNC, "The LED's pin is the sync pin. Choose another pin.");
};

} // namespace hil_pins

// Each of these refuses to compile for a pin that can't do the job. Call them in setup().
template <int pin> void hilCheckOutput()
{
    (void)sizeof(hil_pins::Free<pin>);
    static_assert(hil_pins::hasOutput(pin), "An output is on an input-only pin. Choose another.");
}

template <int pin> void hilCheckInterrupt()
{
    (void)sizeof(hil_pins::Free<pin>);
    static_assert(hil_pins::hasInterrupt(pin),
                  "An encoder is on a pin with no interrupt. Choose a pin that has one.");
}

// Some cores know their PWM pins only while running. There the sketch stops before it drives.
template <int pin> void hilCheckPwm()
{
    hilCheckOutput<pin>();
    static_assert(hil_pins::hasPwm(pin), "A PWM pin has no PWM on this board, and would give the "
                                         "full supply. Choose a pin that is marked ~ or PWM.");
#if defined(HIL_PINS_UNKNOWN) && defined(digitalPinHasPWM)
    if (!digitalPinHasPWM(pin)) {
        Serial.begin(115200);
        hilRefuse(F("The sketch's PWM pin has no PWM. Choose another.\r\n"));
    }
#endif
}

#endif
