/* What the device learns from being reset: that it can't keep running, or has lost its zero. */
#ifndef HIL_RESETS_H
#define HIL_RESETS_H

#include "hil.h"

/* This lies in RAM that start-up leaves alone. It outlives a reset, but not a loss of power. */
typedef struct {
    uint32_t seal;
    uint8_t starts; /* Autostarts in a row that a reset has cut short. */
    uint8_t origin;
} hil_reset_record;

extern hil_reset_record hil_resets;

/* Take note of this reset. Returns what the host is to be told of it, or HIL_CAUSE_UNKNOWN. */
hil_cause hil_resets_note(void);

/* Count an autostart. False if too many have been cut short for it to be tried again. */
bool hil_resets_allow_start(void);

/* Call it at each poll. A controller that has run for a while is in no loop of resets. */
void hil_resets_watch(uint32_t uptime_ms);

void hil_resets_motion_begins(void);
void hil_resets_motion_ends(void);

/* Whether the rig has a relative origin, and was reset after it had moved. It then stays still. */
bool hil_resets_origin_lost(void);

/* A host has stopped the device, and so has heard of a lost origin. The next reset sets it anew. */
void hil_resets_acknowledge(void);

#endif
