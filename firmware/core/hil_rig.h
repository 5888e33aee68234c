/* The rig as the rest of the core sees it: every input passes its limits here. */
#ifndef HIL_RIG_H
#define HIL_RIG_H

#include "hil.h"

typedef struct {
    const hil_rig *rig;
    float period;
    float safe[HIL_MAX_INPUTS];
    float x[HIL_MAX_STATES]; /* The latest measurement. */
    float u[HIL_MAX_INPUTS]; /* What is being applied. */
} hil_plant_state;

extern hil_plant_state hil_plant;

/* Whether every value is finite and inside its range. */
bool hil_within(const float *values, const hil_range *limits, uint8_t count);

void hil_measure(void);
void hil_apply(const float *u);
void hil_set_safe_input(const float *u);

#endif
