/* A QUBE-Servo 2 with its rotary pendulum, and a person who lifts it. The dead band and the dry
 * friction are made up. The pendulum's angle is 0 upright, and it hangs at power-up. */
#include <math.h>

#include "hand.h"
#include "winding.h"

#define ARM_MASS 0.095      /* kg */
#define ARM_LENGTH 0.085    /* m */
#define ARM_DAMPING 0.0015  /* N m s/rad */
#define MASS 0.024          /* kg */
#define LENGTH 0.129        /* m */
#define DAMPING 0.0005      /* N m s/rad */
#define DRY_FRICTION 0.5e-3 /* N m, of the arm */
#define END_STOPS (0.375 * TURN)
#define GRAVITY 9.81
#define COUNTS 2048

static const winding COIL = {8.4, 1.16e-3, 0.042, 0.15};

static joints now = {.angle = {0, TURN / 2}};
static double current;

static plant_output advance(const plant *self, plant_input input)
{
    const double half = LENGTH / 2, swing = MASS * half * half, link = MASS * half * ARM_LENGTH;
    double seconds = input.driven + input.coasting, *speed = now.speed, torque[JOINTS];
    double motor = winding_torque(&COIL, &current, speed[ARM], input);
    (void)self;
    hand_act(&now, motor, input, torque);

    double s = sin(now.angle[POLE]), c = cos(now.angle[POLE]);
    torque[ARM] += motor - ARM_DAMPING * speed[ARM] - link * s * speed[POLE] * speed[POLE] -
                   2 * swing * s * c * speed[ARM] * speed[POLE];
    torque[POLE] += MASS * half * GRAVITY * s - DAMPING * speed[POLE] +
                    swing * s * c * speed[ARM] * speed[ARM];

    /* The mass matrix is [[arm, both], [both, pole]]. */
    double arm = (ARM_MASS / 12 + MASS) * ARM_LENGTH * ARM_LENGTH + swing * s * s;
    double pole = MASS * LENGTH * LENGTH / 12 + swing, both = -link * c;
    double gain = seconds / (arm * pole - both * both);
    double unbraked = speed[ARM] + gain * (pole * torque[ARM] - both * torque[POLE]);
    speed[POLE] += gain * (arm * torque[POLE] - both * torque[ARM]);

    /* What brakes or stops the arm throws the pendulum too. */
    speed[ARM] = shrink(unbraked, gain * pole * (DRY_FRICTION + input.load));
    if (fabs(now.angle[ARM]) >= END_STOPS && now.angle[ARM] * speed[ARM] > 0)
        speed[ARM] = 0;
    speed[POLE] -= both / pole * (speed[ARM] - unbraked);

    for (int joint = 0; joint < JOINTS; joint++)
        now.angle[joint] += speed[joint] * seconds;
    /* At rest, each encoder stands between two edges. */
    return (plant_output){.value = speed[ARM],
                          .current = current,
                          .counts = {now.angle[ARM] * COUNTS / TURN + 0.5,
                                     (now.angle[POLE] - TURN / 2) * COUNTS / TURN + 0.5}};
}

static void write_more(FILE *log)
{
    fprintf(log, ",%.4f,%.4f,%d", now.angle[ARM], remainder(now.angle[POLE], TURN), hand_holds());
}

const plant PENDULUM = {
    "pendulum", "speed_rad_s", 2, 8.4, NULL, advance, ",angle_rad,pendulum_rad,held", write_more};
