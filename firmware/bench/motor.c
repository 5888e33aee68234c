/* A QUBE-Servo 2 with its disc. The dead band is that of its successor; the friction is made up. */
#include "motor.h"

#include <math.h>

#define RESISTANCE 8.4       /* ohm */
#define INDUCTANCE 1.16e-3   /* H */
#define MOTOR_CONSTANT 0.042 /* N m/A and V s/rad */
#define INERTIA 2.09e-5      /* kg m^2 */
#define DEAD_BAND 0.65       /* V */
#define DRY_FRICTION 1e-3    /* N m */
#define WET_FRICTION 5e-6    /* N m s/rad */
#define COUNTS_PER_RADIAN (2048 / 6.283185307179586)

static double shrink(double value, double by)
{
    return copysign(fmax(fabs(value) - by, 0), value);
}

void motor_advance(motor *state, double volts, double seconds)
{
    double steady = (shrink(volts, DEAD_BAND) - MOTOR_CONSTANT * state->speed) / RESISTANCE;
    state->current += (steady - state->current) * -expm1(-seconds * RESISTANCE / INDUCTANCE);
    double torque = MOTOR_CONSTANT * state->current - WET_FRICTION * state->speed;
    /* Dry friction can stop the motor, but never turns it round. */
    double gain = seconds / INERTIA;
    double speed = shrink(state->speed + gain * torque, gain * DRY_FRICTION);
    state->counts += (state->speed + speed) / 2 * seconds * COUNTS_PER_RADIAN;
    state->speed = speed;
}
