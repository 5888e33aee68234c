// Position and speed from a quadrature encoder.
#ifndef ENCODER_H
#define ENCODER_H

#include "edges.h"

constexpr float SLICE = TICK * TICKS_PER_SLICE; // s

// The speed is a mean around half a window ago. A window has 12 strides, and is 3 ms long, or as
// many times that as it takes to hold 18 counts at MOST_SPEED.
const uint8_t STRIDES = 12;
constexpr float STRIDE_WANTED = 1.5 / (MOST_SPEED * COUNTS_PER_RADIAN * SLICE); // slices
static_assert(STRIDE_WANTED < 13, "The encoder is too coarse for so low a MOST_SPEED.");
constexpr uint8_t SLICES_PER_STRIDE = STRIDE_WANTED + 1;
constexpr float ENCODER_WINDOW = STRIDES * SLICES_PER_STRIDE * SLICE; // s

void encoderBegin();

// Counts since the reset.
int32_t encoderPosition();

// In rad/s, from the times of whole cycles.
float encoderSpeed();

// A cruder speed, which takes no time to get.
int16_t encoderCountsInWindow();

// A clock that wraps.
uint8_t encoderSlices();

#endif
