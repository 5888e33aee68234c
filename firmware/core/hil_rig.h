/* The rig as the rest of the core sees it: every input passes its limits here. */
#ifndef HIL_RIG_H
#define HIL_RIG_H

#include "hil_packed.h"

typedef struct {
    uint16_t cell;
    float along; /* This tick's state, from the grid's lower edge. */
    float d;     /* The same, from the cell's centre. */
} hil_coordinate;

typedef struct {
    hil_index points; /* Where they start in the image. */
    uint16_t options, place;
    bool ranged;
    float value; /* The wanted one, within the points. It falls to option `place`. */
} hil_channel;

typedef struct {
    hil_index at, end;
    bool broken;
} hil_reader;

typedef struct {
    const hil_rig *rig; /* Read it through hil_port_rig. */
    float period;
    float safe[HIL_MAX_INPUTS];
    float x[HIL_MAX_STATES]; /* The latest measurement. */
    float u[HIL_MAX_INPUTS]; /* What is being applied. */
    union {                  /* Of what is under way, which is one thing at a time: */
        hil_reader reader;                    /* opening an image, */
        float target[HIL_MAX_STATES];         /* a placement, */
        hil_range bounds[HIL_MAX_STATES];     /* a walk, */
        hil_coordinate place[HIL_MAX_STATES]; /* a controller, */
        hil_channel channels[HIL_MAX_INPUTS]; /* or a shield that has looked its cell up. */
    } now;
} hil_plant_state;

extern hil_plant_state hil_plant;

/* Whether every value is finite and inside its range. */
bool hil_within(const float *values, const hil_range *limits, uint8_t count);

void hil_measure(void);
void hil_apply(const float *u);
void hil_set_safe_input(const float *u);

#endif
