#include "encoder.h"

#include <Arduino.h>
#include <util/atomic.h>

// attachInterrupt and digitalRead lose counts at 50 kHz, which is only 150 rad/s at 2,048 a turn.
#if defined(__AVR_ATmega328P__)
#define A_IS_HIGH (PIND & _BV(2))
#define B_IS_HIGH (PIND & _BV(3))
#define A_CHANGED INT0_vect
#define B_CHANGED INT1_vect
#define WATCH_LINES() (EICRA = _BV(ISC00) | _BV(ISC10), EIMSK = _BV(INT0) | _BV(INT1))
#elif defined(__AVR_ATmega2560__)
#define A_IS_HIGH (PINE & _BV(4))
#define B_IS_HIGH (PINE & _BV(5))
#define A_CHANGED INT4_vect
#define B_CHANGED INT5_vect
#define WATCH_LINES() (EICRB = _BV(ISC40) | _BV(ISC50), EIMSK = _BV(INT4) | _BV(INT5))
#else
#error "This sketch is for the Uno and the Mega. Name the port of your board's pins 2 and 3 here."
#endif

// The edges come every 15 µs at full speed. In these spare registers they cost half the time.
#define LINES GPIOR0
#define COUNT GPIOR1
static const uint8_t A = 1, B = 2;

static const uint16_t SLICES_PER_SECOND = 4000;
static const uint8_t SLICES = ENCODER_WINDOW * SLICES_PER_SECOND + 0.5;

static volatile int16_t countsInWindow;

// Count a change of `line`: by `up` if it now equals `other`. A bounce that is over counts nothing.
static inline __attribute__((always_inline)) void follow(bool high, uint8_t line, uint8_t other,
                                                         int8_t up)
{
    if (high) {
        if (LINES & line)
            return;
        LINES |= line;
        if (LINES & other)
            COUNT += up;
        else
            COUNT -= up;
    } else if (LINES & line) {
        LINES &= ~line;
        if (LINES & other)
            COUNT -= up;
        else
            COUNT += up;
    }
}

// A leads B when the motor turns forwards.
ISR(A_CHANGED)
{
    follow(A_IS_HIGH, A, B, -1);
}

ISR(B_CHANGED)
{
    follow(B_IS_HIGH, B, A, 1);
}

ISR(TIMER2_COMPA_vect)
{
    static int8_t slices[SLICES];
    static uint8_t oldest;
    int8_t newest = COUNT;
    COUNT = 0;
    countsInWindow += newest - slices[oldest];
    slices[oldest] = newest;
    oldest = oldest + 1 < SLICES ? oldest + 1 : 0;
}

void encoderBegin()
{
    pinMode(2, INPUT_PULLUP);
    pinMode(3, INPUT_PULLUP);
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        LINES = (A_IS_HIGH ? A : 0) | (B_IS_HIGH ? B : 0);
        WATCH_LINES();
        // Clear on compare, at a 32nd of the clock.
        TCCR2B = 0;
        TCCR2A = _BV(WGM21);
        OCR2A = F_CPU / 32 / SLICES_PER_SECOND - 1;
        TCCR2B = _BV(CS21) | _BV(CS20);
        TIMSK2 = _BV(OCIE2A);
    }
    delay(2 * ENCODER_WINDOW * 1000);
}

int16_t encoderCountsInWindow()
{
    int16_t counts;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        counts = countsInWindow;
    }
    return counts;
}
