/* The speed of a QUBE-Servo 2 with its disc, in rad/s, under a drive in V.
 *
 * The core runs on the motor's clock, not the real one. A step is then one period exactly, even
 * when a busy computer or an emulator falls behind. */
#include "model_rig.h"

#define STEP_US 100
#define MOTOR_CONSTANT 0.042f /* V s/rad */
#define APPROACH 1.00427e-3f  /* 1 - exp(-100 us / 99.52 ms) */

static uint32_t clock_us;
static float speed, drive;

void model_describe(hil_rig *rig)
{
    rig->model = "model-motor";
    rig->serial = "";
    rig->states = rig->inputs = 1;
    rig->state_limits[0] = (hil_range){-300, 300};
    rig->input_limits[0] = (hil_range){-10, 10};
    rig->safe_input[0] = 0;
    rig->period = 0.01f;
    rig->periods = (hil_range){0.001f, 1};
    rig->late_us = STEP_US;
    rig->steer_us = 1000;
    rig->place_ms = 100;
    rig->watchdog_ms = 500;
    rig->memory = &HIL_MEMORY;
    rig->walks = &HIL_WALKS;
    rig->periodic = &HIL_PERIODIC;
    rig->modes = &HIL_MODES;
    rig->law = &HIL_LAW;
    rig->names = "speed:rad/s,drive:V";
}

bool model_follow(uint32_t real_us)
{
    uint32_t ahead = real_us - clock_us;
    if (ahead < STEP_US || ahead >= 0x80000000UL)
        return false;
    clock_us += STEP_US;
    speed += APPROACH * (drive / MOTOR_CONSTANT - speed);
    return true;
}

uint32_t hil_port_clock_us(void)
{
    return clock_us;
}

void hil_port_read_state(float *x)
{
    x[0] = speed;
}

void hil_port_apply_input(const float *u)
{
    drive = u[0];
}

/* A model can jump. The Arduino sketch shows the feedback loop that a real rig needs. */
bool hil_port_steer(const float *target, const float *x, bool first, float *u)
{
    (void)x, (void)first, (void)u;
    speed = target[0];
    return true;
}
