/* Images with earlier states and inputs. The core calls this only through the rig's pointer. */
#ifndef HIL_MEMORY_H
#define HIL_MEMORY_H

#include "hil_image.h"

struct hil_memory {
    /* Write the most earlier inputs and earlier states that an image may have. */
    uint8_t *(*put_depths)(uint8_t *at);

    /* The levels for the image being opened, with their extents set. Null if they are too many. */
    hil_level *(*make_levels)(uint8_t inputs, uint8_t states);

    /* Follow those levels from `node`, and move the memory on by one step. */
    hil_index (*look_up)(hil_index node, uint16_t previous_input);
};

#endif
