// An H-bridge. On an Uno or a Mega it takes timer 1.
#ifndef HIL_BRIDGE_H
#define HIL_BRIDGE_H

#include "HilBoard.h"

enum HilDriver { PWM_AND_DIRECTION, TB6612, L298N, TWO_PWM };

const int16_t HIL_BRIDGE_STEPS = 1024;

template <HilDriver driver, uint8_t pwm1, uint8_t pwm2, uint8_t direction1, uint8_t direction2>
class HilBridge {
public:
    static constexpr bool uses(uint8_t pin)
    {
        return pin == pwm1 || pin == SECOND || (HAS_THIRD && pin == direction2);
    }

    void begin()
    {
        hilCheckPwm<pwm1>();
        hilCheckPwm<driver == TWO_PWM ? pwm2 : pwm1>();
        hilCheckOutput<SECOND>();
        hilCheckOutput<HAS_THIRD ? direction2 : SECOND>();
        pinMode(pwm1, OUTPUT);
        pinMode(SECOND, OUTPUT);
        if (HAS_THIRD)
            pinMode(direction2, OUTPUT);
        startPwm();
        drive(0);
    }

    // Drive with this share of the supply, from -1 to 1. At 0 every pin is low.
    void drive(float share)
    {
        const uint16_t FULL = HIL_BRIDGE_STEPS;
        // Doubling in the exponent and rounding in whole numbers spare two operations on floats.
        uint16_t duty = ((uint16_t)ldexp(fabs(share), 11) + 1) / 2;
        if (duty > FULL)
            duty = FULL;
        driven = signbit(share) ? -duty : duty;
        if (driver == TWO_PWM) {
            // With one pin high, the motor brakes between pulses, and its speed follows the duty.
            setDuty(pwm1, !duty ? 0 : driven > 0 ? FULL : FULL - duty);
            setDuty(pwm2, !duty ? 0 : driven < 0 ? FULL : FULL - duty);
            return;
        }
        setDuty(pwm1, duty);
        setPin<direction1>(driven > 0);
        if (driver != PWM_AND_DIRECTION)
            setPin<direction2>(driven < 0);
    }

    // The drive now, from -HIL_BRIDGE_STEPS to HIL_BRIDGE_STEPS.
    int16_t steps() const { return driven; }

private:
    static constexpr uint8_t SECOND = driver == TWO_PWM ? pwm2 : direction1;
    static constexpr bool HAS_THIRD = driver == TB6612 || driver == L298N;
    static_assert(pwm1 != SECOND && !(HAS_THIRD && hil_pins::among(direction2, pwm1, SECOND)),
                  "Two of the driver's inputs are on one pin. Give each its own.");
#ifdef HIL_PICO
    static_assert(driver != TWO_PWM || pwm1 % 16 != pwm2 % 16,
                  "Pins that are 16 apart share one PWM channel. Choose another PWM_2.");
#endif

    int16_t driven;

    // On an Uno, digitalWrite would add 4 µs to each tick.
    template <uint8_t pin> static void setPin(bool high)
    {
#if defined(HIL_UNO_OR_MEGA) && defined(__AVR_ATmega328P__)
        volatile uint8_t &port = pin < 8 ? PORTD : pin < 14 ? PORTB : PORTC;
        bitWrite(port, pin < 14 ? pin % 8 : pin - 14, high);
#else
        digitalWrite(pin, high ? HIGH : LOW);
#endif
    }

#ifdef HIL_UNO_OR_MEGA
#ifdef __AVR_ATmega328P__
    static const uint8_t PIN_OF_A = 9, PIN_OF_B = 10;
#else
    static const uint8_t PIN_OF_A = 11, PIN_OF_B = 12;
#endif
    static_assert(hil_pins::among(pwm1, PIN_OF_A, PIN_OF_B) &&
                      (driver != TWO_PWM || hil_pins::among(pwm2, PIN_OF_A, PIN_OF_B)),
                  "PWM comes from timer 1. Put PWM_1 and PWM_2 on pins 9 and 10 of an Uno, or on "
                  "pins 11 and 12 of a Mega.");

    // Fast PWM of ten bits at 15.6 kHz. An L298N coasts between pulses, and at that rate would need
    // two thirds of full duty to start a motor, so it gets 2 kHz.
    static void startPwm()
    {
        TCCR1B = 0;
        TCCR1A = _BV(WGM11) | _BV(WGM10);
        TCCR1B = _BV(WGM12) | (driver == L298N ? _BV(CS11) : _BV(CS10));
    }

    static void setDuty(uint8_t pin, uint16_t duty)
    {
        // Fast PWM can't make a duty of zero. digitalWrite takes the pin off the timer.
        if (duty == 0 || duty == HIL_BRIDGE_STEPS) {
            digitalWrite(pin, duty != 0);
        } else if (pin == PIN_OF_A) {
            OCR1A = duty - 1;
            TCCR1A |= _BV(COM1A1);
        } else {
            OCR1B = duty - 1;
            TCCR1A |= _BV(COM1B1);
        }
    }
#else
    static void startPwm() {}

    static void setDuty(uint8_t pin, uint16_t duty)
    {
        analogWrite(pin, (duty * 255UL + HIL_BRIDGE_STEPS / 2) / HIL_BRIDGE_STEPS);
    }
#endif
};

#endif
