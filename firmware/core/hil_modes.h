/* Images that run a task's automaton. The core calls this only through the rig's pointer. */
#ifndef HIL_MODES_H
#define HIL_MODES_H

#include "hil_image.h"

typedef struct {
    hil_level level;       /* Its extent is the count of modes. */
    hil_packed rows, next; /* For each of its nodes a row, and in each row the next modes. */
} hil_automaton;

struct hil_modes {
    hil_automaton *automaton; /* For the core to fill in, when it opens an image. */

    /* Follow the mode's level from `node`, and set `next` to the mode after this tick. */
    hil_index (*look_up)(hil_index node, uint8_t mode, uint8_t *next);
};

#endif
