/* Everything that moves the rig: placements, timed steps, walks and the closed loop. */
#ifndef HIL_MOTION_H
#define HIL_MOTION_H

#include "hil.h"
#include "hil_protocol.h"

typedef struct {
    uint8_t mode, ending, cause;
    uint32_t experiments;
    uint8_t finished; /* Experiments of the latest batch, or measurements of the latest walk. */
    uint8_t planned;  /* Inputs in place for the next walk. */
    uint8_t records[2 * HIL_REQUEST_BYTES + 2]; /* A batch's results and its request; or a walk. */
    bool run_started; /* Whether the latest run got past its placement. */
} hil_motion_state;

extern hil_motion_state hil_motion;

void hil_motion_reset(void);

/* Whether the port has a steering hook. */
bool hil_motion_can_place(void);

/* Whether a silent host is to end what is under way. */
bool hil_motion_needs_host(void);

/* Start the planned walk. */
void hil_motion_walk(void);

/* Start `count` experiments, given as in STEP. */
void hil_motion_step(const uint8_t *experiments, uint8_t count);

/* Start the active image for `ticks` ticks (0: for ever), from `start` unless that is null. */
void hil_motion_run(uint32_t ticks, const float *start);

/* Apply the safe input. If something was under way, it ends for this reason. */
void hil_motion_end(uint8_t ending);
void hil_motion_fail(hil_cause cause);

/* Act if it is time to. True if the link may have a turn without making a measurement late. */
bool hil_motion_advance(uint32_t now);

#endif
