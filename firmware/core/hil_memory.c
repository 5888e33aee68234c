#include "hil_memory.h"

#include "hil_executor.h"
#include "hil_rig.h"

#define DEEPEST 4

#if HIL_MEMORY_LEVELS <= 3
static hil_level *const levels = hil_grid.of.table.spare;
#else
static hil_level levels[HIL_MEMORY_LEVELS];
#endif
static uint16_t earlier[HIL_MEMORY_LEVELS]; /* The coordinate of each level. */
static uint8_t cell_levels, all_levels;

/* Earlier states get the levels that are left by one input, or by two for a rig of one state. */
static uint8_t *put_depths(uint8_t *at)
{
    uint8_t n = hil_port_rig()->states, states = (HIL_MEMORY_LEVELS - 1 - (n == 1)) / n;
    if (states > DEEPEST)
        states = DEEPEST;
    uint8_t inputs = HIL_MEMORY_LEVELS - n * states;
    *at++ = inputs < DEEPEST ? inputs : DEEPEST;
    *at++ = states;
    return at;
}

static hil_level *make_levels(uint8_t inputs, uint8_t states)
{
    uint8_t n = hil_port_rig()->states;
    if (inputs > DEEPEST || states > DEEPEST || inputs + states == 0 ||
        inputs + n * states > HIL_MEMORY_LEVELS)
        return 0;
    cell_levels = n * states;
    all_levels = cell_levels + inputs;
    for (uint8_t i = 0; i < all_levels; i++)
        levels[i].extent =
            i < cell_levels ? hil_grid.axes[i % n].cells : hil_image.input_count + 1U;
    return levels;
}

static hil_index look_up(hil_index node, uint16_t previous_input)
{
    uint8_t n = hil_port_rig()->states;
    bool first = previous_input == hil_image.input_count;
    for (uint8_t i = 0; first && i < cell_levels; i++)
        earlier[i] = i < n ? hil_executor_cell(i) : earlier[i - n];
    for (uint8_t i = all_levels; i-- > cell_levels;)
        earlier[i] = first || i == cell_levels ? previous_input : earlier[i - 1];
    for (uint8_t i = 0; i < all_levels && node != HIL_NOTHING; i++)
        node = hil_executor_child(&levels[i], node, earlier[i]);
    for (uint8_t i = cell_levels; i--;)
        earlier[i] = i < n ? hil_executor_cell(i) : earlier[i - n];
    return node;
}

const struct hil_memory HIL_MEMORY = {put_depths, make_levels, look_up};
