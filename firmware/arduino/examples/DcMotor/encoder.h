// A quadrature encoder on pins 2 and 3, counted on every edge. It takes timer 2.
#ifndef ENCODER_H
#define ENCODER_H

#include <stdint.h>

const float ENCODER_WINDOW = 0.002; // s

// Returns once the first window is full.
void encoderBegin();

// The counts in the latest window, which ended at most 0.25 ms ago.
int16_t encoderCountsInWindow();

#endif
