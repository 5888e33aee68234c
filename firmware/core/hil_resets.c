#include "hil_resets.h"

#include "hil_motion.h"

#define SEAL 0x6C694852UL
#define MOST_STARTS 3
#define SETTLED_MS 5000

/* Where the zero of a relative origin is, in the order that these follow each other. */
enum { AS_SET, LEFT, LOST, LOST_AND_TOLD };

hil_reset_record hil_resets HIL_KEPT;

HIL_DEFAULT bool hil_port_relative_origin(void)
{
    return false;
}

HIL_DEFAULT bool hil_port_hung(void)
{
    return false;
}

hil_cause hil_resets_note(void)
{
    if (hil_resets.seal != SEAL) {
        hil_resets.seal = SEAL;
        hil_resets.starts = 0;
        hil_resets.origin = AS_SET;
    }
    bool lost = hil_resets.origin == LEFT || hil_resets.origin == LOST;
    hil_resets.origin = lost && hil_port_relative_origin() ? LOST : AS_SET;
    if (hil_port_hung())
        return HIL_HUNG;
    if (hil_resets_origin_lost())
        return HIL_ORIGIN;
    return hil_resets.starts >= MOST_STARTS ? HIL_RESETS : HIL_CAUSE_UNKNOWN;
}

bool hil_resets_allow_start(void)
{
    if (hil_resets.starts >= MOST_STARTS)
        return false;
    hil_resets.starts++;
    return true;
}

void hil_resets_watch(uint32_t uptime_ms)
{
    if (uptime_ms > SETTLED_MS && hil_motion.mode == HIL_CONTROLLING)
        hil_resets.starts = 0;
}

void hil_resets_motion_begins(void)
{
    hil_resets.origin = LEFT;
}

void hil_resets_motion_ends(void)
{
    hil_resets.starts = 0;
}

bool hil_resets_origin_lost(void)
{
    return hil_port_relative_origin() && hil_resets.origin >= LOST;
}

void hil_resets_acknowledge(void)
{
    if (hil_resets_origin_lost())
        hil_resets.origin = LOST_AND_TOLD;
}
