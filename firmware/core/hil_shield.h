/* Shields, and the port's own controller. The core calls this only through the rig's pointer. */
#ifndef HIL_SHIELD_H
#define HIL_SHIELD_H

#include "hil_image.h"

struct hil_shield {
    /* Check the section at `*at` of the image being opened, step over it, and count its options. */
    hil_answer (*open)(hil_index *at, hil_index end);

    /* Ask the port for `wanted`, and set `u` to the nearest input of set number `set`. Returns
     * the option of that input, or HIL_NOTHING if the set can't serve. */
    hil_index (*filter)(hil_index set, bool first, const float *x, float *wanted, float *u);

    void (*applied)(const float *u, float period);

    /* Act on a SET, and write its reply from `*at` on. */
    hil_answer (*set)(const uint8_t *payload, uint8_t size, bool running, uint8_t **at);
};

#endif
