/* The electrical side of a DC motor. */
#ifndef WINDING_H
#define WINDING_H

#include "plant.h"

typedef struct {
    double resistance; /* ohm */
    double inductance; /* H */
    double constant;   /* N m/A and V s/rad */
    double dead_band;  /* V */
} winding;

/* Advance `current`, and return the mean torque in N m of a motor that turns at `speed`. */
double winding_torque(const winding *coil, double *current, double speed, plant_input input);

/* Bring `value` nearer to zero by `by`, but not past it. */
double shrink(double value, double by);

#endif
