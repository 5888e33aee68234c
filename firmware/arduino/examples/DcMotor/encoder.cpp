#include "encoder.h"

#include <Arduino.h>
#include <util/atomic.h>

// attachInterrupt and digitalRead lose counts at 50 kHz, which is only 150 rad/s at 2,048 a turn.
#if defined(__AVR_ATmega328P__)
#define LINES (PIND >> 2 & 3)
#define A_CHANGED INT0_vect
#define B_CHANGED INT1_vect
#define WATCH_LINES() (EICRA = _BV(ISC00) | _BV(ISC10), EIMSK = _BV(INT0) | _BV(INT1))
#elif defined(__AVR_ATmega2560__)
#define LINES (PINE >> 4 & 3)
#define A_CHANGED INT4_vect
#define B_CHANGED INT5_vect
#define WATCH_LINES() (EICRB = _BV(ISC40) | _BV(ISC50), EIMSK = _BV(INT4) | _BV(INT5))
#else
#error "This sketch is for the Uno and the Mega. Name the port of your board's pins 2 and 3 here."
#endif

static const uint16_t SLICES_PER_SECOND = 4000;
static const uint8_t SLICES = ENCODER_WINDOW * SLICES_PER_SECOND + 0.5;

static uint8_t lines;
static uint16_t count;
static volatile int16_t countsInWindow;

ISR(A_CHANGED)
{
    // Indexed by the lines before and now. A leads B when the motor turns forwards.
    static const int8_t STEP[4][4] = {{0, 1, -1, 0}, {-1, 0, 0, 1}, {1, 0, 0, -1}, {0, -1, 1, 0}};
    uint8_t now = LINES;
    count += STEP[lines][now];
    lines = now;
}

ISR(B_CHANGED, ISR_ALIASOF(A_CHANGED));

ISR(TIMER2_COMPA_vect)
{
    static uint16_t past[SLICES];
    static uint8_t oldest;
    countsInWindow = count - past[oldest];
    past[oldest] = count;
    oldest = oldest + 1 < SLICES ? oldest + 1 : 0;
}

void encoderBegin()
{
    pinMode(2, INPUT_PULLUP);
    pinMode(3, INPUT_PULLUP);
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        lines = LINES;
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
