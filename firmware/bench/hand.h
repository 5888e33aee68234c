/* A person who lifts a fallen pendulum, holds it up, and lets go on feeling the motor pull.
 * They see and feel the rig, and know nothing of what the firmware or the host is doing. */
#ifndef HAND_H
#define HAND_H

#include "plant.h"

enum { ARM, POLE, JOINTS };

typedef struct {
    double angle[JOINTS]; /* rad. The pole is upright at each whole turn. */
    double speed[JOINTS]; /* rad/s */
} joints;

/* Give the hand's torque on each joint. `motor` is the motor's torque, in N m.
 * On letting go, the hand flicks the joints, which changes their speeds. */
void hand_act(joints *rig, double motor, plant_input input, double *torque);

bool hand_holds(void);

#endif
