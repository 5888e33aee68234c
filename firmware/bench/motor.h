/* A DC motor with an encoder. It knows nothing of the firmware. */
#ifndef MOTOR_H
#define MOTOR_H

typedef struct {
    const char *name;
    double resistance;   /* ohm */
    double inductance;   /* H */
    double constant;     /* N m/A and V s/rad */
    double inertia;      /* kg m^2 */
    double dead_band;    /* V */
    double dry_friction; /* N m */
    double stiction;     /* N m, at rest */
    double wet_friction; /* N m s/rad */
    double counts;       /* of the encoder, in a turn */
    double unevenness;   /* 1 moves its edges by up to half a count */
    double end_stops;    /* rad to either side; 0 if it turns freely */
} motor_kind;

typedef struct {
    const motor_kind *kind;
    double current; /* A */
    double speed;   /* rad/s */
    double angle;   /* rad */
} motor;

/* What the bridge did in a short time: it put out `volts` on average for `driven` seconds, and
 * then left the motor to its diodes, which clamp at `clamp` volts, for `coasting` seconds. */
typedef struct {
    double volts, driven, clamp, coasting;
} motor_feed;

/* Null if there is none of that name. */
const motor_kind *motor_named(const char *name);

/* `load` is a torque in N m that acts as a brake does. */
void motor_advance(motor *state, motor_feed feed, double load);

/* The encoder has an edge wherever this passes a whole number. */
double motor_counts(const motor *state);

#endif
