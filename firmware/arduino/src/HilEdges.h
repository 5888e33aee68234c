// The two lines of a motor's encoder: where they stand, and when they last began a cycle.
// This is the part of HilEncoder that interrupts. Only one file of a sketch may include it.
//
// The lines go through four phases: neither high, A, both, B. That is forwards. The edge between
// the first two is the mark. Times are taken only there, as a cycle's four parts are never equal.
//
// A driver's switching puts spikes of a few microseconds on the lines. Reading them twice, further
// apart than that, rejects those. At speed there is little time for it, so it is then done only
// when there is reason for doubt.
#ifndef HIL_EDGES_H
#define HIL_EDGES_H

#include "HilBoard.h"
#include "hil.h"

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
    bool marked;         // Whether the mark was passed, and not just there and back. If so, last:
    uint16_t markTime;
    Counts markPosition; // Within one count of the multiple of four at which that mark lies.
    bool miscounted;     // Whether the lines did what no shaft does, so that counts may be lost.
};

// Called once for each slice of time. HIL_ATTACH_ENCODER defines it.
void onSlice(const Edges &edges);

static volatile Counts markPosition;

const uint8_t SLOW = 3; // Counts in a slice, up to which every edge is read with care.

static inline uint8_t readLines();

// The lines that have just been read as `first`. Where a second reading differs, a third decides.
static inline __attribute__((always_inline)) uint8_t settled(uint8_t first)
{
    hilOutwaitSpike();
    uint8_t second = readLines();
    if (first == second)
        return first;
    hilOutwaitSpike();
    return (first & second) | ((first | second) & readLines());
}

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
#define FLAGS GPIOR0
enum { MARKED, CAREFUL, SPIKED }; // The bits of FLAGS.

static volatile uint8_t markTick;

static inline __attribute__((always_inline)) uint8_t readLines()
{
    return PINS & (_BV(A) | _BV(B));
}

// The handler below, with care. The compiler wants a handler's name to start so.
extern "C" __attribute__((signal, used)) void __vector_careful_edge()
{
    uint8_t lines = readLines(), tick = TCNT2, coarse = COARSE, counted = coarse & 2 ? 0 : _BV(A);
    if ((lines & _BV(A)) != counted)
        lines = settled(lines);
    if ((lines & _BV(A)) == counted) {
        FLAGS |= _BV(SPIKED);
        return;
    }
    COARSE = coarse += lines == _BV(A) || lines == _BV(B) ? 2 : -2;
    if (!(lines & _BV(B))) {
        markPosition = coarse;
        markTick = tick;
        FLAGS |= _BV(MARKED);
    }
}

// Add 2 if A now differs from B, and else take 2. A bounce that is over counts nothing.
// In C, saving registers alone would take as long as this.
ISR(A_CHANGED, ISR_NAKED)
{
    asm volatile("sbic %[flags], %[careful] \n jmp __vector_careful_edge \n"
                 "push r24 \n in r24, __SREG__ \n out %[spare], r24 \n in r24, %[coarse] \n"
                 "sbis %[pins], %[a] \n rjmp 1f \n"
                 // A is high.
                 "sbrs r24, 1 \n rjmp 4f \n sbic %[pins], %[b] \n subi r24, 4 \n rjmp 2f \n"
                 // A is low.
                 "1: sbrc r24, 1 \n rjmp 4f \n sbis %[pins], %[b] \n subi r24, 4 \n"
                 "2: subi r24, -2 \n out %[coarse], r24 \n sbic %[pins], %[b] \n rjmp 3f \n"
                 // B is low, so this is the mark.
                 "sts %[position], r24 \n lds r24, %[timer] \n sts %[tick], r24 \n"
                 "sbi %[flags], %[marked] \n"
                 "3: in r24, %[spare] \n out __SREG__, r24 \n pop r24 \n reti \n"
                 // A is as it was.
                 "4: sbi %[flags], %[spiked] \n rjmp 3b"
                 :
                 : [a] "I"(A), [b] "I"(B), [pins] "I"(_SFR_IO_ADDR(PINS)),
                   [coarse] "I"(_SFR_IO_ADDR(COARSE)), [spare] "I"(_SFR_IO_ADDR(GPIOR2)),
                   [flags] "I"(_SFR_IO_ADDR(FLAGS)), [marked] "I"(MARKED), [careful] "I"(CAREFUL),
                   [spiked] "I"(SPIKED), [timer] "n"(_SFR_MEM_ADDR(TCNT2)),
                   [position] "i"(&markPosition), [tick] "i"(&markTick));
}

// Choose how the next slice's edges are read. Returns true if this one's counts jumped by a whole
// cycle, which at 2,048 a turn would take an acceleration of 100,000 rad/s².
static inline bool judge(Counts position, bool spiked)
{
    static Counts before, countsBefore;
    static uint8_t wary; // For how many more slices.
    Counts counts = position - before, jump = counts - countsBefore;
    before = position;
    countsBefore = counts;
    bool miscounted = jump <= -4 || jump >= 4;
    if (spiked || miscounted) {
        wary = 255;
        FLAGS |= _BV(CAREFUL);
    } else if (wary) {
        wary--;
    } else if (-SLOW <= counts && counts <= SLOW) {
        FLAGS |= _BV(CAREFUL);
    } else {
        FLAGS &= ~_BV(CAREFUL);
    }
    return miscounted;
}

// Edges may interrupt this, or they would be timed late. Flattened, it saves fewer registers.
ISR(TIMER2_OVF_vect, ISR_NOBLOCK __attribute__((flatten)))
{
    static uint16_t now;
    static uint8_t leastBefore;
    Edges edges;
    noInterrupts();
    uint8_t pins = readLines(), least = COARSE - 1, tick = TCNT2, flags = FLAGS, then = markTick;
    if (flags & _BV(CAREFUL))
        pins = settled(pins);
    edges.markPosition = markPosition;
    FLAGS = flags & _BV(CAREFUL);
    interrupts();

    // With an edge of A still waiting for its interrupt, the position is from 1 behind COARSE to
    // 2 ahead, so the phase still settles it.
    uint8_t phase = (pins & _BV(B) ? 3 : 0) ^ (pins & _BV(A) ? 1 : 0);
    edges.position = least + ((phase - least) & 3);
    edges.now = now += (uint8_t)(tick - now);
    edges.marked = flags & _BV(MARKED) && least != leastBefore;
    leastBefore = least;
    edges.miscounted = judge(edges.position, flags & _BV(SPIKED));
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
#undef FLAGS
#else
static uint8_t pinA, pinB;
static volatile Counts position;
static volatile uint32_t markUs; // By micros(), since the core's clock is not for interrupts.
static volatile bool marked, careful, miscounted;
static uint32_t slicedUs;

static inline uint8_t IRAM_ATTR readLines()
{
    return (digitalRead(pinB) ? 2 : 0) | (digitalRead(pinA) ? 1 : 0);
}

// How many phases these lines are ahead of the position, modulo 4.
static inline uint8_t IRAM_ATTR stepTo(uint8_t lines)
{
    return ((lines ^ lines >> 1) - position) & 3;
}

static void IRAM_ATTR onEdge()
{
    static int8_t way = 1;
    uint8_t lines = readLines(), step = stepTo(lines), before = position & 3;
    if (step != 0 && (careful || step != (way & 3)))
        step = stepTo(settled(lines));
    if (step == 0)
        return;
    if (step == 2) { // An edge was missed, most likely on the way that the shaft was going.
        position = position + 2 * way;
        miscounted = true;
        return;
    }
    way = step == 1 ? 1 : -1;
    position = position + way;
    if (before + (position & 3) == 1) {
        markUs = micros();
        markPosition = position;
        marked = true;
    }
}

static void watchPins(uint8_t a, uint8_t b)
{
    pinA = a;
    pinB = b;
    position = (stepTo(readLines()) + 1) % 4 - 1;
    slicedUs = hil_clock_us();
    attachInterrupt(digitalPinToInterrupt(pinA), onEdge, CHANGE);
    attachInterrupt(digitalPinToInterrupt(pinB), onEdge, CHANGE);
}

static void poll()
{
    static uint32_t lookedUs;
    static Counts before;
    // After a write to flash, making up for more than the longest window would make a tick late.
    const uint32_t MOST_BEHIND_US = 160UL * 2 * TICKS_PER_SLICE;
    uint32_t called = hil_clock_us();
    if (called - slicedUs > MOST_BEHIND_US)
        slicedUs = called - MOST_BEHIND_US;
    for (; called - slicedUs >= 2 * TICKS_PER_SLICE; slicedUs += 2 * TICKS_PER_SLICE) {
        noInterrupts();
        uint32_t now = hil_clock_us(), age = micros() - markUs;
        // A mark that seems to be from outside this slice was timed across a step of the clock.
        Edges edges = {uint16_t(now / 2), position, marked && age <= now - lookedUs + 50,
                       uint16_t((now - age) / 2), markPosition, miscounted};
        marked = false;
        miscounted = false;
        interrupts();
        Counts counts = edges.position - before;
        edges.marked &= counts != 0;
        if (now - lookedUs >= TICKS_PER_SLICE)
            careful = -SLOW <= counts && counts <= SLOW;
        before = edges.position;
        lookedUs = now;
        onSlice(edges);
    }
}

static uint16_t ticksSince(uint16_t slice)
{
    return hil_clock_us() / 2 - slice;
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
