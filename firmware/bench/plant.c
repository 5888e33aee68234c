#include "plant.h"

#include <string.h>

extern const plant MOTOR, SERVO, GEARMOTOR, PENDULUM, HEATER;

static const plant *const PLANTS[] = {&MOTOR, &SERVO, &GEARMOTOR, &PENDULUM, &HEATER};

const plant *plant_named(const char *name)
{
    for (size_t i = 0; i < sizeof PLANTS / sizeof *PLANTS; i++)
        if (!strcmp(PLANTS[i]->name, name))
            return PLANTS[i];
    return NULL;
}
