/* Linear laws, whose set-points move. The core calls this only through the rig's pointer. */
#ifndef HIL_LAW_H
#define HIL_LAW_H

#include "hil_image.h"

struct hil_law {
    /* Check the section that the reader is at, step over it, and take its set-points. */
    hil_answer (*open)(void);

    /* Forget everything but the set-points. */
    void (*reset)(void);

    /* Set `u` for the state `x`, and `residual` to that of the first state. After a fault
     * `u` is of no use. */
    hil_outcome (*decide)(const float *x, float *u, float *residual);

    /* The rest of the tick, which can wait until the input is applied. */
    void (*advance)(void);

    /* Act on a SET that comes after `ticks` ticks, and write its reply from `*at` on. */
    hil_answer (*set)(const uint8_t *payload, uint8_t size, uint32_t ticks, uint8_t **at);
};

/* The range of a state under the active law. */
hil_range hil_law_range(uint8_t state);

#endif
