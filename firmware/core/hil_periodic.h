/* Images with states that wrap. The core calls this only through the rig's pointer. */
#ifndef HIL_PERIODIC_H
#define HIL_PERIODIC_H

#include "hil_image.h"

#define HIL_CIRCLE_BYTES 17 /* The state, the least and the most that it may read, and a turn. */

struct hil_periodic {
    /* Take the cell that holds `x`. False outside the grid, after too many turns, or for NaN. */
    bool (*quantise)(const float *x);
};

#endif
