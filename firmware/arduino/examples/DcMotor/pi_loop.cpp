// A controller of your own: this one is a PI loop on the speed. It runs behind a shield, which a
// campaign with deploy.shield = true downloads. `hil set PORT speed=80 kp=0.1` adjusts it.
#include <hil.h>

#include "settings.h"

constexpr float NOT_SET = __builtin_nanf("");
constexpr float APPROACH = 5; // rad/s of speed for each rad that the angle is off

static float setPoint = NOT_SET; // The angle if that is a state, else the speed.
static float kp = MOST_DRIVE / MOST_SPEED, ki = 10 * MOST_DRIVE / MOST_SPEED;
static float integral; // V

void hil_port_propose(const float *x, bool first, float *u)
{
    if (first) {
        setPoint = NOT_SET;
        integral = u[0];
    }
    if (setPoint != setPoint)
        return;
    float speed = HAS_ANGLE ? APPROACH * (setPoint - x[0]) : setPoint;
    u[0] = integral + kp * (speed - x[HAS_ANGLE]);
}

// The integral follows the input that was applied, so it can't wind up. While the shield changes
// nothing, u - integral is kp times the error, and this adds ki times the error for one period.
void hil_port_applied(const float *u, float period)
{
    float share = ki * period / kp;
    if (share > 0)
        integral += (share < 1 ? share : 1) * (u[0] - integral);
}

float *hil_port_setting(uint8_t number, const char **name, uint8_t *state)
{
    switch (number) {
    case 0:
        *state = 0;
        return &setPoint;
    case 1:
        *name = "kp";
        return &kp;
    case 2:
        *name = "ki";
        return &ki;
    }
    return nullptr;
}
