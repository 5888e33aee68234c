#include "encoder.h"

static const uint16_t WINDOW = STRIDES * SLICES_PER_STRIDE * TICKS_PER_SLICE;
static const uint16_t STANDSTILL = 0.045 / TICK; // Twice this and a window must fit 16 bits.
static const uint8_t MARKS = 16;
static const int8_t CRAWL = 12; // counts in a window

// The last mark of each stride that had one. `cycles` is its position over four.
static volatile uint16_t markTimes[MARKS];
static volatile uint8_t markCycles[MARKS], newest;

static volatile int32_t position;
static volatile int16_t countsInWindow;
static volatile uint16_t slicedAt;
static volatile uint8_t slices;

void encoderSlice(const Edges &edges)
{
    static Counts strides[STRIDES], strideBegan;
    static uint8_t oldest, slicesInStride;
    static bool strideMarked;

    int32_t now = position;
    position = now += (Counts)(edges.position - now);
    slicedAt = edges.now;
    slices = slices + 1;
    uint8_t at = newest;
    if (edges.marked) {
        if (!strideMarked)
            newest = at = (at + 1) % MARKS;
        strideMarked = true;
        markTimes[at] = edges.markTime;
        markCycles[at] = (uint16_t)(now - (Counts)(edges.position - edges.markPosition) + 1) / 4;
    } else if ((uint16_t)(edges.now - markTimes[at]) > STANDSTILL) {
        markTimes[at] = edges.now - STANDSTILL; // Or the clock would come round to it again.
    }

    if (SLICES_PER_STRIDE > 1 && ++slicesInStride < SLICES_PER_STRIDE)
        return;
    slicesInStride = 0;
    strideMarked = false;
    Counts counts = edges.position - strideBegan;
    strideBegan = edges.position;
    countsInWindow = countsInWindow + counts - strides[oldest];
    strides[oldest] = counts;
    if (++oldest == STRIDES)
        oldest = 0;
}

void encoderBegin()
{
    for (uint8_t at = 0; at < MARKS; at++)
        markTimes[at] = (uint16_t)(-2L * STANDSTILL);
    edgesBegin();
    for (uint32_t began = millis(); millis() - began < 2000 * ENCODER_WINDOW;)
        edgesPoll();
}

int32_t encoderPosition()
{
    noInterrupts();
    int32_t counts = position;
    interrupts();
    return counts;
}

int16_t encoderCountsInWindow()
{
    noInterrupts();
    int16_t counts = countsInWindow;
    interrupts();
    return counts;
}

uint8_t encoderSlices()
{
    edgesPoll();
    return slices;
}

static uint8_t before(uint8_t at)
{
    return (uint8_t)(at - 1) % MARKS;
}

// Whether the last two cycles took about as long as each other, and the next is not overdue.
static bool steady(uint8_t at, uint16_t last, uint16_t quiet)
{
    uint16_t middle = markTimes[before(at)], cycle = last - middle, slack = cycle / 8;
    uint16_t earlier = middle - markTimes[before(before(at))];
    return cycle < STANDSTILL && quiet < cycle + slack &&
           (uint16_t)(earlier - cycle + slack) < 2 * slack;
}

float encoderSpeed()
{
    noInterrupts();
    uint8_t latest = newest, cycles = markCycles[latest];
    uint16_t last = markTimes[latest], sliced = slicedAt;
    int16_t seen = countsInWindow;
    interrupts();
    uint16_t quiet = sliced - last, age = quiet + edgesTicksSince(sliced);

    // Go back so far that the span's middle is half a window ago. A lag that varied would be noise.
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
        if (!steady(latest, last, quiet) || excess > (int32_t)span || -excess > (int32_t)span)
            return seen * (1 / (COUNTS_PER_RADIAN * ENCODER_WINDOW));
    }
    return counts * (1 / (COUNTS_PER_RADIAN * TICK)) / span;
}
