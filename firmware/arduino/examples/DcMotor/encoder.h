// A quadrature encoder on pins 2 and 3, counted on every edge. It takes timer 2.
#ifndef ENCODER_H
#define ENCODER_H

#include <stdint.h>

const float ENCODER_WINDOW = 0.002; // s

// An edge of A must be served before B changes, and may have to wait 8 µs for another interrupt.
const uint32_t ENCODER_MOST_COUNTS_PER_SECOND = 100000;

// Returns once the first window is full.
void encoderBegin();

// The counts in the latest window, which ended at most 0.25 ms ago.
int16_t encoderCountsInWindow();

#endif
