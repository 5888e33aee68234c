#include "bridge.h"

#include <Arduino.h>

// The pin of timer 1's output A.
#if defined(__AVR_ATmega328P__)
static const uint8_t PWM_PIN = 9;
#elif defined(__AVR_ATmega2560__)
static const uint8_t PWM_PIN = 11;
#else
#error "This sketch is for the Uno and the Mega. Name your board's OC1A pin here."
#endif
static const uint8_t DIRECTION_PIN = 8;
static const uint8_t BITS = 10;
static const uint16_t STEPS = 1 << BITS;
static const uint8_t TEN_BITS = _BV(WGM11) | _BV(WGM10);

void bridgeBegin()
{
    pinMode(PWM_PIN, OUTPUT);
    pinMode(DIRECTION_PIN, OUTPUT);
    // Fast PWM at the full clock.
    TCCR1B = 0;
    TCCR1A = TEN_BITS;
    TCCR1B = _BV(WGM12) | _BV(CS10);
}

void bridgeDrive(float share)
{
    // Doubling in the exponent and rounding in whole numbers spare a product and a sum of floats.
    uint16_t steps = ((uint16_t)ldexp(fabs(share), BITS + 1) + 1) / 2;
    if (steps == 0) {
        // Fast PWM can't make a duty of zero. Off the timer, the pin rests low.
        TCCR1A = TEN_BITS;
        return;
    }
    digitalWrite(DIRECTION_PIN, !signbit(share));
    OCR1A = min(steps, STEPS) - 1;
    TCCR1A = TEN_BITS | _BV(COM1A1);
}
