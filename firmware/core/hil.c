#include "hil.h"

#include "hil_clock.h"
#include "hil_image.h"
#include "hil_link.h"
#include "hil_motion.h"
#include "hil_releases.h"
#include "hil_reports.h"
#include "hil_resets.h"
#include "hil_rig.h"
#include "hil_session.h"
#include "hil_store.h"

#define MOST_STEPS_BACK 2 /* In 256 ms. */

static bool started;
static uint32_t uptime_ms, counted_us;

static bool sound(const hil_rig *rig)
{
    return rig->model && rig->serial && rig->states >= 1 && rig->states <= HIL_MAX_STATES &&
           rig->inputs >= 1 && rig->inputs <= HIL_MAX_INPUTS &&
           hil_within(rig->safe_input, rig->input_limits, rig->inputs) &&
           hil_within(&rig->period, &rig->periods, 1) &&
           rig->periods.low >= 2 * HIL_GUARD_US / 1e6f && rig->periods.high <= 1000 &&
           rig->place_ms <= 1000000UL && rig->steer_us <= rig->place_ms * 1000 &&
           rig->watchdog_ms >= 100 && rig->watchdog_ms <= 2000 && hil_batch_limit() >= 1 &&
           hil_reports_fit() && (hil_motion_can_place() || hil_longest_walk());
}

bool hil_start(const hil_rig *rig)
{
    hil_plant.rig = rig;
    started = sound(rig);
    if (!started)
        return false;
    hil_plant.period = rig->period;
    hil_set_safe_input(rig->safe_input);
    hil_apply(hil_plant.safe);
    uptime_ms = hil_clock_steps_back = 0;
    counted_us = hil_clock_us();

    hil_link_reset();
    hil_session_reset();
    hil_motion_reset();
    hil_store_load();
    hil_motion.cause = hil_resets_note();
    if (hil_motion.cause != HIL_CAUSE_UNKNOWN)
        hil_motion.ending = HIL_END_FAILURE;
    if (hil_store_autostarts() && hil_within(&hil_image.period, &rig->periods, 1)) {
        hil_plant.period = hil_image.period;
        bool waits_for_a_hand = hil_port_released_by_hand() && hil_image.has_law;
        if (!waits_for_a_hand && hil_resets_allow_start())
            hil_motion_run(0, 0);
    }
    return true;
}

void hil_fail(hil_cause cause)
{
    if (!started)
        return;
    hil_set_safe_input(hil_port_rig()->safe_input);
    hil_motion_fail(cause);
}

void hil_poll(void)
{
    if (!started)
        return;
    uint32_t now = hil_clock_us();
    /* A clock that goes round in circles, as when its interrupt is masked, times nothing. */
    if (hil_clock_steps_back > MOST_STEPS_BACK && hil_motion.mode != HIL_IDLE)
        hil_motion_fail(HIL_LATE);
    hil_session_watch(now);
    if (!hil_motion_advance(now))
        return;
    if (hil_port_released_by_hand())
        hil_releases_poll(now);
    for (; now - counted_us >= 1000; counted_us += 1000)
        if ((uint8_t)++uptime_ms == 0)
            hil_clock_steps_back = 0;
    hil_resets_watch(uptime_ms);
    if (!hil_link_send(now))
        hil_session_serve(uptime_ms);
}
