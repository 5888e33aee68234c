// Brings the motor to the start of an experiment. It finds its own gain, with one pulse of full
// drive at the first start after a reset. It affects how long sampling takes, not the proof.
#ifndef STEERING_H
#define STEERING_H

#include <stdint.h>

const uint32_t STEERING_US = 2000;

// As hil_port_steer.
bool steeringTurn(const float *target, const float *x, bool first, float &drive);

#endif
