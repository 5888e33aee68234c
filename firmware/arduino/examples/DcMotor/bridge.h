// The H-bridge that settings.h names. On an Uno or a Mega it takes timer 1.
#ifndef BRIDGE_H
#define BRIDGE_H

#include <stdint.h>

const int16_t BRIDGE_STEPS = 1024;

void bridgeBegin();

// Drive with this share of the supply, from -1 to 1. At 0 every pin is low.
void bridgeDrive(float share);

// The drive now, from -BRIDGE_STEPS to BRIDGE_STEPS.
int16_t bridgeSteps();

#endif
