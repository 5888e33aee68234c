#include "hil_modes.h"

#include "hil_executor.h"

static hil_automaton automaton;

static hil_index look_up(hil_index node, uint8_t mode, uint8_t *next)
{
    hil_index row = hil_entry(&automaton.rows, node);
    hil_index after = hil_entry(&automaton.next, row * automaton.level.extent + mode);
    if (row == HIL_NOTHING || after >= automaton.level.extent)
        return HIL_NOTHING;
    *next = (uint8_t)after;
    return hil_executor_child(&automaton.level, node, mode);
}

const struct hil_modes HIL_MODES = {&automaton, look_up};
