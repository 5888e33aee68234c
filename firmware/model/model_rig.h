/* A motor in software, so that the host and Cortex-M ports run with nothing wired to them.
 * It defines the hooks for the clock and the rig. Replace this file to drive a real one. */
#ifndef MODEL_RIG_H
#define MODEL_RIG_H

#include "hil.h"

/* Fill in all but the storage and the table. */
void model_describe(hil_rig *rig);

/* Move the motor and its clock one short step towards the real time. False if they are there. */
bool model_follow(uint32_t real_us);

#endif
