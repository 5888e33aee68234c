/* Walks: a chain of timed steps. The core calls this only through the rig's pointer. */
#ifndef HIL_WALK_H
#define HIL_WALK_H

#include "hil_link.h"
#include "hil_protocol.h"

struct hil_walks {
    /* The most steps in one walk. */
    uint8_t (*longest)(void);

    /* Check a PLAN or a WALK, and act on it. */
    hil_answer (*obey)(const hil_request *request);

    /* Measure, and apply the next input. False if the walk is over. */
    bool (*advance)(void);

    /* Write the states that the latest walk measured. */
    uint8_t *(*put_states)(uint8_t *at);
};

#endif
