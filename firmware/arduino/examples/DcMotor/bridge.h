// An H-bridge with PWM and direction inputs, at 15.6 kHz on timer 1.
#ifndef BRIDGE_H
#define BRIDGE_H

void bridgeBegin();

// Drive with this share of the supply, from -1 to 1.
void bridgeDrive(float share);

#endif
