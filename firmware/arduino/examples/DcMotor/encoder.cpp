// The lines go through four phases: neither high, A, both, B. That is forwards. Only the edges of
// A interrupt, which halves the load, and the phase that the pins are in gives the counts between.
#include "encoder.h"

#include <Arduino.h>
#include <util/atomic.h>

// attachInterrupt and digitalRead lose counts at 50 kHz, which is only 150 rad/s at 2,048 a turn.
#if defined(__AVR_ATmega328P__)
#define PINS PIND
static const uint8_t A = 2, B = 3;
#define A_CHANGED INT0_vect
#define WATCH_A() (EICRA = _BV(ISC00), EIMSK = _BV(INT0))
#elif defined(__AVR_ATmega2560__)
#define PINS PINE
static const uint8_t A = 4, B = 5;
#define A_CHANGED INT4_vect
#define WATCH_A() (EICRB = _BV(ISC40), EIMSK = _BV(INT4))
#else
#error "This sketch is for the Uno and the Mega. Name the port of your board's pins 2 and 3 here."
#endif

// The position at the latest edge of A, in a spare register. Modulo 4 it is the first phase of
// that half of the cycle: 1 if A rose, and 3 if it fell.
#define COARSE GPIOR1

static const uint16_t SLICES_PER_SECOND = 4000;
static const uint8_t SLICES = ENCODER_WINDOW * SLICES_PER_SECOND + 0.5;

static volatile int8_t slices[SLICES];
static uint8_t slicedAt;

// Add 2 if A now differs from B, and else take 2. A bounce that is over counts nothing.
// In C, saving registers alone would take as long as this.
ISR(A_CHANGED, ISR_NAKED)
{
    asm volatile("push r24 \n in r24, __SREG__ \n out %[spare], r24 \n in r24, %[coarse] \n"
                 "sbis %[pins], %[a] \n rjmp 1f \n"
                 // A is high.
                 "sbrs r24, 1 \n rjmp 3f \n sbic %[pins], %[b] \n subi r24, 4 \n rjmp 2f \n"
                 // A is low.
                 "1: sbrc r24, 1 \n rjmp 3f \n sbis %[pins], %[b] \n subi r24, 4 \n"
                 "2: subi r24, -2 \n out %[coarse], r24 \n"
                 "3: in r24, %[spare] \n out __SREG__, r24 \n pop r24 \n reti"
                 :
                 : [a] "I"(A), [b] "I"(B), [pins] "I"(_SFR_IO_ADDR(PINS)),
                   [coarse] "I"(_SFR_IO_ADDR(COARSE)), [spare] "I"(_SFR_IO_ADDR(GPIOR2)));
}

// Modulo 256. With an edge of A still waiting for its interrupt, it is from 1 behind COARSE to 2
// ahead, so the phase still settles it.
static inline __attribute__((always_inline)) uint8_t position()
{
    uint8_t pins = PINS, least = COARSE - 1;
    uint8_t phase = pins & _BV(B) ? 3 : 0;
    if (pins & _BV(A))
        phase ^= 1;
    return least + ((phase - least) & 3);
}

ISR(TIMER2_COMPA_vect)
{
    static uint8_t oldest;
    uint8_t now = position();
    slices[oldest] = now - slicedAt;
    slicedAt = now;
    oldest = (uint8_t)(oldest + 1) % SLICES;
}

void encoderBegin()
{
    pinMode(2, INPUT_PULLUP);
    pinMode(3, INPUT_PULLUP);
    delay(1); // The pull-ups have a cable to charge.
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        WATCH_A();
        COARSE = PINS & _BV(A) ? 1 : 3;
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
    int16_t counts = 0;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        for (int8_t slice : slices)
            counts += slice;
    }
    return counts;
}
