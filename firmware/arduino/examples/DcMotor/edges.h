// The encoder's two lines: where they stand, and when they last began a cycle.
//
// They go through four phases: neither high, A, both, B. That is forwards. The edge between the
// first two is the mark. Times are taken only there, as a cycle's four parts are never equal.
#ifndef EDGES_H
#define EDGES_H

#include "settings.h"

#ifdef UNO_OR_MEGA
typedef int8_t Counts;
// An edge of A must be served before B changes, and may have to wait 8 µs for another interrupt.
static_assert(OVERSPEED * COUNTS_PER_RADIAN <= 100000,
              "The encoder would lose counts. Lower MOST_SPEED, or use a coarser disc.");
#else
typedef int16_t Counts;
#endif

constexpr float TICK = 2e-6; // s
const uint8_t TICKS_PER_SLICE = 128;

struct Edges {
    uint16_t now; // In ticks. It wraps, and so do the positions.
    Counts position;
    bool marked;         // Whether the mark was passed in this slice. If so, the last time:
    uint16_t markTime;
    Counts markPosition; // Within one count of the multiple of four at which that mark lies.
};

// Start calling encoderSlice. The position starts within two counts of 0.
void edgesBegin();

// An Uno or a Mega makes those calls from timer 2. Other boards make them here.
void edgesPoll();

// The time now, less that of the latest slice.
uint16_t edgesTicksSince(uint16_t slice);

void encoderSlice(const Edges &edges);

#endif
