// An H-bridge. On an Uno or a Mega it takes timer 1.
#ifndef HIL_BRIDGE_H
#define HIL_BRIDGE_H

#include "HilBoard.h"

enum HilDriver { PWM_AND_DIRECTION, TB6612, L298N, TWO_PWM };

const int16_t HIL_BRIDGE_STEPS = 1024;

template <HilDriver driver, uint8_t pwm1, uint8_t pwm2, uint8_t direction1, uint8_t direction2>
class HilBridge {
public:
    void begin()
    {
        pinMode(pwm1, OUTPUT);
        pinMode(driver == TWO_PWM ? pwm2 : direction1, OUTPUT);
        if (driver == TB6612 || driver == L298N)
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
        digitalWrite(direction1, driven > 0 ? HIGH : LOW);
        if (driver != PWM_AND_DIRECTION)
            digitalWrite(direction2, driven < 0 ? HIGH : LOW);
    }

    // The drive now, from -HIL_BRIDGE_STEPS to HIL_BRIDGE_STEPS.
    int16_t steps() const { return driven; }

private:
    int16_t driven;

#ifdef HIL_UNO_OR_MEGA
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
        } else if (pin == pwm1) {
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
