/* DC motors with an encoder. */
#include <math.h>

#include "winding.h"

typedef struct {
    winding coil;
    double inertia;      /* kg m^2 */
    double dry_friction; /* N m */
    double stiction;     /* N m, at rest */
    double wet_friction; /* N m s/rad */
    double counts;       /* of the encoder, in a turn */
    double unevenness;   /* 1 moves its edges by up to half a count */
    double end_stops;    /* rad to either side; 0 if it turns freely */
} motor;

static double current, speed, angle;

static double encoder_counts(const motor *kind)
{
    double counts = angle * kind->counts / TURN;
    if (!kind->unevenness)
        return counts;
    /* The lines' duty and phase are off, and the ring is off centre and unevenly magnetised. */
    double error = 0.2 * sin(counts * TURN / 4 + 1) + 0.1 * cos(counts * TURN / 2) +
                   0.12 * sin(angle) + 0.08 * sin(5 * angle + 2);
    return counts + kind->unevenness * error;
}

static plant_output advance(const plant *self, plant_input input)
{
    const motor *kind = self->data;
    double seconds = input.driven + input.coasting;
    double torque =
        winding_torque(&kind->coil, &current, speed, input) - kind->wet_friction * speed;
    /* Dry friction can stop the motor, but never turns it round. */
    double gain = seconds / kind->inertia;
    double friction = input.load + (speed ? kind->dry_friction : kind->stiction);
    double next = shrink(speed + gain * torque, gain * friction);
    angle += (speed + next) / 2 * seconds;
    speed = next;
    if (kind->end_stops && fabs(angle) > kind->end_stops) {
        angle = copysign(kind->end_stops, angle);
        speed = 0;
    }
    return (plant_output){.value = speed, .current = current, .counts = {encoder_counts(kind)}};
}

static void write_angle(FILE *log)
{
    fprintf(log, ",%.4f", angle);
}

/* A QUBE-Servo 2 with its disc. The dead band is that of its successor; the friction is made up. */
#define QUBE {8.4, 1.16e-3, 0.042, 0.65}, 2.09e-5, 1e-3, 1e-3, 5e-6, 2048, 0

static const motor FREE = {QUBE, 0}, STOPPED = {QUBE, TURN / 2};
/* Made up, after cheap 12 V gearmotors with a ring of 11 pole pairs on the motor's shaft. */
static const motor GEARED = {{6, 1.5e-3, 0.018, 0}, 2.5e-6, 5e-3, 7e-3, 2e-6, 44, 1, 0};

const plant MOTOR = {"default", "speed_rad_s", 1, 8.4, &FREE, advance, NULL, NULL};
const plant SERVO = {"servo", "speed_rad_s", 1, 8.4, &STOPPED, advance, ",angle_rad", write_angle};
const plant GEARMOTOR = {"gearmotor", "speed_rad_s", 1, 6, &GEARED, advance, NULL, NULL};
