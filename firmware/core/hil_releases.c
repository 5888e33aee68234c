/* Autostart for a rig that is released by hand. After a reset such a rig lies fallen, so its law
 * waits until someone holds it up. It waits again after each fall. */
#include "hil_releases.h"

#include "hil_law.h"
#include "hil_motion.h"
#include "hil_rig.h"
#include "hil_store.h"

#define LOOK_US 10000
#define STILL_LOOKS 50
#define NEAR 0.25f  /* Of the way from the set-point to either end of the state's range. */
#define STILL 0.02f /* Of the range. */

static float anchor[HIL_MAX_STATES]; /* Where the rig has stayed for the last `looks` looks. */
static uint8_t looks;
static uint32_t looked_at;

HIL_DEFAULT bool hil_port_released_by_hand(void)
{
    return false;
}

/* A run that the firmware cut, as for a stall, needs more than a hand. */
static bool armed(void)
{
    return hil_store_autostarts() && hil_image.has_law && hil_motion.mode == HIL_IDLE &&
           hil_image.period == hil_plant.period &&
           (hil_motion.ending == HIL_END_NONE || hil_motion.ending == HIL_END_FAULT);
}

static bool held(uint8_t state)
{
    hil_range range = hil_law_range(state);
    float x = hil_plant.x[state], aim = hil_body.law.set_points[state].value;
    float moved = x - anchor[state], slack = STILL * (range.high - range.low);
    return NEAR * (range.low - aim) <= x - aim && x - aim <= NEAR * (range.high - aim) &&
           -slack <= moved && moved <= slack;
}

void hil_releases_poll(uint32_t now)
{
    uint8_t states = hil_port_rig()->states;
    if (!armed()) {
        looks = 0;
        return;
    }
    if (now - looked_at < LOOK_US)
        return;
    looked_at = now;
    hil_measure();
    hil_apply(hil_plant.safe);
    looks++;
    for (uint8_t i = 0; i < states; i++)
        if (!held(i))
            looks = 0;
    if (looks == 0)
        for (uint8_t i = 0; i < states; i++)
            anchor[i] = hil_plant.x[i];
    if (looks == STILL_LOOKS) {
        looks = 0;
        hil_motion_run(0, 0);
    }
}
