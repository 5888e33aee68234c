// The two lines of a motor's encoder: where they stand, and when they last began a cycle.
// This is the part of HilEncoder that interrupts. Only one file of a sketch may include it.
//
// The lines go through four phases: neither high, A, both, B. That is forwards. The edge between
// the first two is the mark. Times are taken only there, as a cycle's four parts are never equal.
#ifndef HIL_EDGES_H
#define HIL_EDGES_H

#include "HilBoard.h"

namespace hil_edges {

#ifdef HIL_UNO_OR_MEGA
typedef int8_t Counts;
#else
typedef int16_t Counts;
#endif

constexpr float TICK = 2e-6; // s
const uint8_t TICKS_PER_SLICE = 128;
constexpr float SLICE = TICK * TICKS_PER_SLICE; // s

struct Edges {
    uint16_t now; // In ticks. It wraps, and so do the positions.
    Counts position;
    bool marked;         // Whether the mark was passed in this slice. If so, the last time:
    uint16_t markTime;
    Counts markPosition; // Within one count of the multiple of four at which that mark lies.
};

// Called once for each slice of time. HIL_ATTACH_ENCODER defines it.
void onSlice(const Edges &edges);

static volatile Counts markPosition;

#ifdef HIL_UNO_OR_MEGA
// attachInterrupt and digitalRead lose counts at 50 kHz, which is only 150 rad/s at 2,048 a turn.
// So only the edges of A interrupt, and the phase that the pins are in gives the counts between.
#if defined(__AVR_ATmega328P__)
#define PINS PIND
static const uint8_t A = 2, B = 3;
#define A_CHANGED INT0_vect
#define WATCH_A() (EICRA = _BV(ISC00), EIMSK = _BV(INT0))
#else
#define PINS PINE
static const uint8_t A = 4, B = 5;
#define A_CHANGED INT4_vect
#define WATCH_A() (EICRB = _BV(ISC40), EIMSK = _BV(INT4))
#endif

// The position at the latest edge of A, in a spare register. Modulo 4 it is the first phase of
// that half of the cycle: 1 if A rose, and 3 if it fell.
#define COARSE GPIOR1
#define MARKED GPIOR0

static volatile uint8_t markTick;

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
                 "2: subi r24, -2 \n out %[coarse], r24 \n sbic %[pins], %[b] \n rjmp 3f \n"
                 // B is low, so this is the mark.
                 "sts %[position], r24 \n lds r24, %[timer] \n sts %[tick], r24 \n"
                 "sbi %[marked], 0 \n"
                 "3: in r24, %[spare] \n out __SREG__, r24 \n pop r24 \n reti"
                 :
                 : [a] "I"(A), [b] "I"(B), [pins] "I"(_SFR_IO_ADDR(PINS)),
                   [coarse] "I"(_SFR_IO_ADDR(COARSE)), [spare] "I"(_SFR_IO_ADDR(GPIOR2)),
                   [marked] "I"(_SFR_IO_ADDR(MARKED)), [timer] "n"(_SFR_MEM_ADDR(TCNT2)),
                   [position] "i"(&markPosition), [tick] "i"(&markTick));
}

// Edges may interrupt this, or they would be timed late. Flattened, it saves fewer registers.
ISR(TIMER2_OVF_vect, ISR_NOBLOCK __attribute__((flatten)))
{
    static uint16_t now;
    Edges edges;
    noInterrupts();
    uint8_t pins = PINS, least = COARSE - 1, tick = TCNT2, marked = MARKED, then = markTick;
    edges.markPosition = markPosition;
    MARKED = 0;
    interrupts();

    // With an edge of A still waiting for its interrupt, the position is from 1 behind COARSE to
    // 2 ahead, so the phase still settles it.
    uint8_t phase = (pins & _BV(B) ? 3 : 0) ^ (pins & _BV(A) ? 1 : 0);
    edges.position = least + ((phase - least) & 3);
    edges.now = now += (uint8_t)(tick - now);
    edges.marked = marked;
    edges.markTime = now - (uint8_t)(tick - then);
    onSlice(edges);
}

ISR(TIMER2_COMPA_vect, ISR_ALIASOF(TIMER2_OVF_vect));

static void watchPins(uint8_t, uint8_t)
{
    static_assert(F_CPU == 32 * 500000UL, "Timer 2 makes its ticks from a clock of 16 MHz.");
    noInterrupts();
    WATCH_A();
    COARSE = PINS & _BV(A) ? 1 : -1;
    TCCR2B = TCCR2A = 0;
    OCR2A = TICKS_PER_SLICE - 1;
    TCCR2B = _BV(CS21) | _BV(CS20);
    TIMSK2 = _BV(OCIE2A) | _BV(TOIE2);
    interrupts();
}

// An Uno or a Mega calls onSlice from timer 2. Other boards call it here.
static void poll() {}

// The time now, less that of the latest slice.
static uint16_t ticksSince(uint16_t slice)
{
    return (uint8_t)(TCNT2 - slice);
}

#undef PINS
#undef A_CHANGED
#undef WATCH_A
#undef COARSE
#undef MARKED
#else
static uint8_t pinA, pinB;
static volatile Counts position;
static volatile uint32_t markUs;
static volatile bool marked;
static uint32_t slicedUs;

static void IRAM_ATTR onEdge()
{
    uint8_t phase = (digitalRead(pinB) ? 3 : 0) ^ (digitalRead(pinA) ? 1 : 0);
    uint8_t before = position & 3, ahead = (phase - before) & 3;
    position = position + (ahead == 3 ? -1 : ahead);
    if (phase + before == 1) {
        markUs = micros();
        markPosition = position;
        marked = true;
    }
}

static void watchPins(uint8_t a, uint8_t b)
{
    pinA = a;
    pinB = b;
    onEdge();
    marked = false;
    slicedUs = micros();
    attachInterrupt(digitalPinToInterrupt(pinA), onEdge, CHANGE);
    attachInterrupt(digitalPinToInterrupt(pinB), onEdge, CHANGE);
}

static void poll()
{
    for (; micros() - slicedUs >= 2 * TICKS_PER_SLICE; slicedUs += 2 * TICKS_PER_SLICE) {
        noInterrupts();
        Edges edges = {0, position, marked, (uint16_t)(markUs / 2), markPosition};
        marked = false;
        interrupts();
        edges.now = micros() / 2;
        onSlice(edges);
    }
}

static uint16_t ticksSince(uint16_t slice)
{
    return micros() / 2 - slice;
}
#endif

// Start calling onSlice. The position starts within two counts of 0.
static void begin(uint8_t a, uint8_t b)
{
    pinMode(a, INPUT_PULLUP);
    pinMode(b, INPUT_PULLUP);
    delay(1); // The pull-ups have a cable to charge.
    watchPins(a, b);
}

} // namespace hil_edges

#endif
