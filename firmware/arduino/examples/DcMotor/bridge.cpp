#include "bridge.h"

#include "settings.h"

static int16_t driven;

#ifdef UNO_OR_MEGA
// Fast PWM of ten bits at 15.6 kHz. An L298N coasts between pulses, and at that rate would need
// two thirds of full duty to start a motor, so it gets 2 kHz.
static void startPwm()
{
    TCCR1B = 0;
    TCCR1A = _BV(WGM11) | _BV(WGM10);
    TCCR1B = _BV(WGM12) | (DRIVER == L298N ? _BV(CS11) : _BV(CS10));
}

static void setDuty(uint8_t pin, uint16_t steps)
{
    // Fast PWM can't make a duty of zero. digitalWrite takes the pin off the timer.
    if (steps == 0 || steps == BRIDGE_STEPS) {
        digitalWrite(pin, steps != 0);
    } else if (pin == PWM_1) {
        OCR1A = steps - 1;
        TCCR1A |= _BV(COM1A1);
    } else {
        OCR1B = steps - 1;
        TCCR1A |= _BV(COM1B1);
    }
}
#else
static void startPwm() {}

static void setDuty(uint8_t pin, uint16_t steps)
{
    analogWrite(pin, (steps * 255UL + BRIDGE_STEPS / 2) / BRIDGE_STEPS);
}
#endif

void bridgeBegin()
{
    pinMode(PWM_1, OUTPUT);
    pinMode(DRIVER == TWO_PWM ? PWM_2 : DIRECTION_1, OUTPUT);
    if (DRIVER == TB6612 || DRIVER == L298N)
        pinMode(DIRECTION_2, OUTPUT);
    startPwm();
    bridgeDrive(0);
}

void bridgeDrive(float share)
{
    // Doubling in the exponent and rounding in whole numbers spare a product and a sum of floats.
    uint16_t steps = ((uint16_t)ldexp(fabs(share), 11) + 1) / 2;
    if (steps > BRIDGE_STEPS)
        steps = BRIDGE_STEPS;
    driven = signbit(share) ? -steps : steps;
    if (DRIVER == TWO_PWM) {
        // With one pin high, the motor brakes between pulses, and its speed follows the duty.
        setDuty(PWM_1, !steps ? 0 : driven > 0 ? BRIDGE_STEPS : BRIDGE_STEPS - steps);
        setDuty(PWM_2, !steps ? 0 : driven < 0 ? BRIDGE_STEPS : BRIDGE_STEPS - steps);
        return;
    }
    setDuty(PWM_1, steps);
    digitalWrite(DIRECTION_1, driven > 0 ? HIGH : LOW);
    if (DRIVER != PWM_AND_DIRECTION)
        digitalWrite(DIRECTION_2, driven < 0 ? HIGH : LOW);
}

int16_t bridgeSteps()
{
    return driven;
}
