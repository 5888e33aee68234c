#include "driver.h"

#include <stddef.h>
#include <string.h>

static bridge_state towards(bool forwards, bool backwards, bridge_state both_low)
{
    if (forwards == backwards)
        return forwards ? BRAKE : both_low;
    return forwards ? FORWARDS : BACKWARDS;
}

static bridge_state pwm_and_direction(const bool *pins)
{
    return !pins[PWM_1] ? BRAKE : pins[DIRECTION_1] ? FORWARDS : BACKWARDS;
}

static bridge_state tb6612(const bool *pins)
{
    bridge_state state = towards(pins[DIRECTION_1], pins[DIRECTION_2], COAST);
    return pins[PWM_1] || state == COAST ? state : BRAKE;
}

static bridge_state l298n(const bool *pins)
{
    return pins[PWM_1] ? towards(pins[DIRECTION_1], pins[DIRECTION_2], BRAKE) : COAST;
}

static bridge_state drv8871(const bool *pins)
{
    return towards(pins[PWM_1], pins[PWM_2], COAST);
}

static bridge_state bts7960(const bool *pins)
{
    return towards(pins[PWM_1], pins[PWM_2], BRAKE);
}

/* A DRV8871 on the pins of a PWM-and-direction driver. */
static bridge_state miswired(const bool *pins)
{
    return towards(pins[PWM_1], pins[DIRECTION_1], COAST);
}

/* One transistor, as a heater has. */
static bridge_state mosfet(const bool *pins)
{
    return pins[PWM_1] ? FORWARDS : BRAKE;
}

static const driver DRIVERS[] = {
    {"pwm-dir", pwm_and_direction, 0},
    {"tb6612", tb6612, 0},
    {"l298n", l298n, 2},
    {"drv8871", drv8871, 0},
    {"bts7960", bts7960, 0},
    {"miswired", miswired, 0},
    {"mosfet", mosfet, 0},
};

const driver *driver_named(const char *name)
{
    for (size_t i = 0; i < sizeof DRIVERS / sizeof *DRIVERS; i++)
        if (!strcmp(DRIVERS[i].name, name))
            return &DRIVERS[i];
    return NULL;
}
