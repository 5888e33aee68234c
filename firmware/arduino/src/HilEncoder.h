// Position and speed from a motor's quadrature encoder. A sketch can have one of these, and on an
// Uno or a Mega it takes timer 2.
//
// `Motor` is a struct of constants: countsPerTurn, and mostSpeed and overspeed in rad/s.
#ifndef HIL_ENCODER_H
#define HIL_ENCODER_H

#include "HilEdges.h"

// Put this line after the encoder's own, so that the interrupts feed it.
#define HIL_ATTACH_ENCODER(encoder) \
    void hil_edges::onSlice(const hil_edges::Edges &edges) { encoder.slice(edges); }

template <class Motor, uint8_t pinA, uint8_t pinB> class HilEncoder {
public:
    static constexpr float COUNTS_PER_RADIAN = Motor::countsPerTurn / TWO_PI;

    // The speed is a mean around half a window ago. A window has 12 strides, and is 3 ms long, or
    // as many times that as it takes to hold 18 counts at mostSpeed.
    static const uint8_t STRIDES = 12;
    static constexpr float STRIDE_WANTED =
        1.5 / (Motor::mostSpeed * COUNTS_PER_RADIAN * hil_edges::SLICE); // slices
    static_assert(STRIDE_WANTED < 13, "The encoder is too coarse for so low a MOST_SPEED.");
    static constexpr uint8_t SLICES_PER_STRIDE = STRIDE_WANTED + 1;
    static constexpr float WINDOW_SECONDS = STRIDES * SLICES_PER_STRIDE * hil_edges::SLICE;

#ifdef HIL_UNO_OR_MEGA
    static_assert(pinA == 2 && pinB == 3, "This board's encoder must be on pins 2 and 3.");
    // An edge of A must be served before B changes, and may wait 8 µs for another interrupt.
    static_assert(Motor::overspeed * COUNTS_PER_RADIAN <= 100000,
                  "The encoder would lose counts. Lower MOST_SPEED, or use a coarser disc.");
#elif defined(__AVR__)
    // With plain Arduino calls each edge takes some 30 µs, and more of them would make ticks late.
    static_assert(Motor::overspeed * COUNTS_PER_RADIAN <= 8000,
                  "This board can follow only 8,000 counts a second. Use an Uno, a Mega or a "
                  "32-bit board, or else a coarser disc or a lower MOST_SPEED.");
#endif
    static_assert(pinA != pinB, "The encoder's A and B are on one pin. Give each its own.");

    void begin()
    {
        hilCheckInterrupt<pinA>();
        hilCheckInterrupt<pinB>();
        for (uint8_t at = 0; at < MARKS; at++)
            markTimes[at] = (uint16_t)(-2L * STANDSTILL);
        hil_edges::begin(pinA, pinB);
        constexpr uint32_t FILLED_US = 2e6 * WINDOW_SECONDS;
        for (uint32_t began = hil_clock_us(); hil_clock_us() - began < FILLED_US;)
            hil_edges::poll();
    }

    // Counts since the reset.
    int32_t position() const
    {
        noInterrupts();
        int32_t counts = *(const volatile int32_t *)&total;
        interrupts();
        return counts;
    }

    // A cruder speed, which takes no time to get.
    int16_t countsInWindow() const
    {
        noInterrupts();
        int16_t counts = inWindow;
        interrupts();
        return counts;
    }

    // A clock that wraps, in units of hil_edges::SLICE.
    uint8_t slices()
    {
        hil_edges::poll();
        return sliceCount;
    }

    // The slices in which the lines did what no shaft does. It wraps.
    uint8_t miscounts() const { return miscountCount; }

    // In rad/s, from the times of whole cycles.
    float speed() const
    {
        noInterrupts();
        uint8_t latest = newest, cycles = markCycles[latest];
        uint16_t last = markTimes[latest], sliced = slicedAt;
        int16_t seen = inWindow;
        interrupts();
        uint16_t quiet = sliced - last, age = quiet + hil_edges::ticksSince(sliced);

        // Go back until the span's middle is half a window ago. A lag that varied would be noise.
        uint16_t wanted = age < WINDOW / 2 ? WINDOW - 2 * age : 1, span;
        uint8_t at = latest, left = STRIDES + 1;
        do {
            at = before(at);
            span = last - markTimes[at];
        } while (span < wanted && --left);
        int16_t counts = 4 * (int8_t)(cycles - markCycles[at]);

        // At a crawl the cycles are old news, so they serve only while the speed stays as it was.
        // Otherwise, as around a reversal, the counts in the window are nearer to the truth.
        if (-CRAWL < seen && seen < CRAWL) {
            int32_t excess = (int32_t)counts * WINDOW - (int32_t)seen * span;
            bool agrees = excess <= (int32_t)span && -excess <= (int32_t)span;
            if (!steady(latest, last, quiet) || !agrees)
                return seen * (1 / (COUNTS_PER_RADIAN * WINDOW_SECONDS));
        }
        return counts * (1 / (COUNTS_PER_RADIAN * hil_edges::TICK)) / span;
    }

    // Take in what the lines did in one slice of time.
    void slice(const hil_edges::Edges &edges)
    {
        slicedAt = edges.now;
        sliceCount = sliceCount + 1;
        if (edges.miscounted)
            miscountCount = miscountCount + 1;
        uint8_t at = newest;
        if (edges.marked) {
            if (!strideMarked)
                newest = at = (at + 1) % MARKS;
            strideMarked = true;
            markTimes[at] = edges.markTime;
            uint16_t was = total;
            markCycles[at] = uint16_t(was + Counts(edges.markPosition - was) + 1) / 4;
        } else if ((uint16_t)(edges.now - markTimes[at]) > STANDSTILL) {
            markTimes[at] = edges.now - STANDSTILL; // Or the clock would come round to it again.
        }
        total += Counts(edges.position - total);

        if (SLICES_PER_STRIDE > 1 && ++slicesInStride < SLICES_PER_STRIDE)
            return;
        slicesInStride = 0;
        strideMarked = false;
        Counts counts = edges.position - strideBegan;
        strideBegan = edges.position;
        inWindow = inWindow + counts - strides[oldest];
        strides[oldest] = counts;
        if (++oldest == STRIDES)
            oldest = 0;
    }

private:
    typedef hil_edges::Counts Counts;

    static const uint16_t WINDOW = STRIDES * SLICES_PER_STRIDE * hil_edges::TICKS_PER_SLICE;
    // Twice this and a window must fit 16 bits.
    static constexpr uint16_t STANDSTILL = 0.045 / hil_edges::TICK;
    static const uint8_t MARKS = 16;
    static const int8_t CRAWL = 12; // counts in a window

    // The last mark of each stride that had one. `cycles` is its position over four.
    volatile uint16_t markTimes[MARKS];
    volatile uint8_t markCycles[MARKS], newest;

    int32_t total; // Not volatile, which would cost each slice more registers.
    volatile int16_t inWindow;
    volatile uint16_t slicedAt;
    volatile uint8_t sliceCount, miscountCount;

    Counts strides[STRIDES], strideBegan;
    uint8_t oldest, slicesInStride;
    bool strideMarked;

    static uint8_t before(uint8_t at)
    {
        return (uint8_t)(at - 1) % MARKS;
    }

    // Whether the last two cycles took about as long as each other, and the next is not overdue.
    bool steady(uint8_t at, uint16_t last, uint16_t quiet) const
    {
        uint16_t middle = markTimes[before(at)], cycle = last - middle, slack = cycle / 8;
        uint16_t earlier = middle - markTimes[before(before(at))];
        return cycle < STANDSTILL && quiet < cycle + slack &&
               (uint16_t)(earlier - cycle + slack) < 2 * slack;
    }
};

#endif
