#include "motor.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#define TURN 6.283185307179586

/* A QUBE-Servo 2 with its disc. The dead band is that of its successor; the friction is made up. */
#define QUBE 8.4, 1.16e-3, 0.042, 2.09e-5, 0.65, 1e-3, 1e-3, 5e-6, 2048, 0

static const motor_kind KINDS[] = {
    {"default", QUBE, 0},
    {"servo", QUBE, TURN / 2},
    /* Made up, after cheap 12 V gearmotors with a ring of 11 pole pairs on the motor's shaft. */
    {"gearmotor", 6, 1.5e-3, 0.018, 2.5e-6, 0, 5e-3, 7e-3, 2e-6, 44, 1, 0},
};

const motor_kind *motor_named(const char *name)
{
    for (size_t i = 0; i < sizeof KINDS / sizeof *KINDS; i++)
        if (!strcmp(KINDS[i].name, name))
            return &KINDS[i];
    return NULL;
}

static double shrink(double value, double by)
{
    return copysign(fmax(fabs(value) - by, 0), value);
}

static double steady_current(const motor *state, double volts)
{
    return (volts - state->kind->constant * state->speed) / state->kind->resistance;
}

/* Let the current approach `steady`, and return the charge that passes. */
static double conduct(motor *state, double steady, double seconds)
{
    double lag = state->kind->inductance / state->kind->resistance;
    double change = (steady - state->current) * -expm1(-seconds / lag);
    state->current += change;
    return steady * seconds - change * lag;
}

/* The diodes turn the supply against the current until it has died away. */
static double coast(motor *state, double clamp, double seconds)
{
    double steady = steady_current(state, -copysign(clamp, state->current));
    if (steady * state->current >= 0)
        return state->current ? conduct(state, steady, seconds) : 0;
    double lag = state->kind->inductance / state->kind->resistance;
    double lasts = lag * log1p(-state->current / steady);
    double charge = conduct(state, steady, fmin(seconds, lasts));
    if (lasts < seconds)
        state->current = 0;
    return charge;
}

void motor_advance(motor *state, motor_feed feed, double load)
{
    const motor_kind *kind = state->kind;
    double seconds = feed.driven + feed.coasting;
    double volts = shrink(feed.volts, kind->dead_band);
    double charge = conduct(state, steady_current(state, volts), feed.driven);
    if (feed.coasting > 0)
        charge += coast(state, feed.clamp, feed.coasting);
    double torque = kind->constant * charge / seconds - kind->wet_friction * state->speed;
    /* Dry friction can stop the motor, but never turns it round. */
    double gain = seconds / kind->inertia;
    double friction = load + (state->speed ? kind->dry_friction : kind->stiction);
    double speed = shrink(state->speed + gain * torque, gain * friction);
    state->angle += (state->speed + speed) / 2 * seconds;
    state->speed = speed;
    if (kind->end_stops && fabs(state->angle) > kind->end_stops) {
        state->angle = copysign(kind->end_stops, state->angle);
        state->speed = 0;
    }
}

double motor_counts(const motor *state)
{
    double angle = state->angle, counts = angle * state->kind->counts / TURN;
    if (!state->kind->unevenness)
        return counts;
    /* The lines' duty and phase are off, and the ring is off centre and unevenly magnetised. */
    double error = 0.2 * sin(counts * TURN / 4 + 1) + 0.1 * cos(counts * TURN / 2) +
                   0.12 * sin(angle) + 0.08 * sin(5 * angle + 2);
    return counts + state->kind->unevenness * error;
}
