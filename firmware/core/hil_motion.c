#include "hil_motion.h"

#include "hil_bytes.h"
#include "hil_executor.h"
#include "hil_image.h"
#include "hil_resets.h"
#include "hil_rig.h"
#include "hil_trace.h"
#include "hil_walk.h"

hil_motion_state hil_motion;

enum { RESTING, PLACING, HOLDING, WALKING, CONTROLLING };
static uint8_t phase;
static uint32_t due, period_us, placing_since, ticks_wanted;
static bool first_turn;

static uint8_t *const batch = hil_motion.records + HIL_REQUEST_BYTES;
static uint8_t batch_count; /* 0 during a run. */

#ifdef __ELF__
#pragma weak hil_port_steer
#endif

bool hil_motion_can_place(void)
{
    bool (*hook)(const float *, const float *, bool, float *) = hil_port_steer;
    return hook != 0;
}

bool hil_motion_needs_host(void)
{
    return hil_motion.mode == HIL_MOVING ||
           (hil_port_released_by_hand() && hil_motion.mode == HIL_CONTROLLING && ticks_wanted);
}

void hil_motion_reset(void)
{
    phase = RESTING;
    hil_motion.mode = HIL_IDLE;
    hil_motion.ending = HIL_END_NONE;
    hil_motion.experiments = hil_motion.planned = 0;
    hil_trace_reset(false);
}

void hil_motion_end(uint8_t ending)
{
    hil_apply(hil_plant.safe);
    if (phase != RESTING)
        hil_motion.ending = ending;
    phase = RESTING;
    hil_motion.mode = HIL_IDLE;
    hil_motion.planned = 0;
    hil_resets_motion_ends();
}

void hil_motion_fail(hil_cause cause)
{
    hil_motion_end(HIL_END_FAILURE);
    hil_motion.ending = HIL_END_FAILURE;
    hil_motion.cause = (uint8_t)cause;
}

static void begin(uint8_t count)
{
    hil_resets_motion_begins();
    batch_count = count;
    period_us = (uint32_t)(hil_plant.period * 1e6f + 0.5f);
    hil_motion.finished = 0;
    hil_motion.mode = HIL_MOVING;
    hil_motion.ending = HIL_END_NONE;
}

static void begin_placing(void)
{
    phase = PLACING;
    first_turn = true;
    due = placing_since = hil_clock_us();
}

static bool too_late(uint32_t now)
{
    return hil_port_rig()->late_us && now - due > hil_port_rig()->late_us;
}

static const uint8_t *experiment(void)
{
    return batch + hil_motion.finished * 4 * (hil_port_rig()->states + hil_port_rig()->inputs);
}

static uint8_t *result(void)
{
    return hil_motion.records + hil_motion.finished * (1 + 8 * hil_port_rig()->states);
}

static void begin_experiment(void)
{
    hil_get_floats(experiment(), hil_plant.now.target, hil_port_rig()->states);
    begin_placing();
}

static void begin_holding(void)
{
    float u[HIL_MAX_INPUTS];
    hil_get_floats(experiment() + 4 * hil_port_rig()->states, u, hil_port_rig()->inputs);
    due = hil_clock_us() + period_us;
    hil_measure();
    hil_apply(u);
    hil_put_floats(result() + 1, hil_plant.x, hil_port_rig()->states);
    hil_motion.experiments++;
    phase = HOLDING;
}

static void finish_experiment(bool reached)
{
    uint8_t states = hil_port_rig()->states;
    hil_measure();
    hil_apply(hil_plant.safe);
    *result() = reached;
    if (!reached)
        hil_put_floats(result() + 1, hil_plant.x, states);
    hil_put_floats(result() + 1 + 4 * states, hil_plant.x, states);
    if (++hil_motion.finished < batch_count)
        begin_experiment();
    else
        hil_motion_end(HIL_END_DONE);
}

void hil_motion_step(const uint8_t *experiments, uint8_t count)
{
    const hil_rig *rig = hil_port_rig();
    hil_put_bytes(batch, experiments, count * 4 * (rig->states + rig->inputs));
    begin(count);
    begin_experiment();
}

static void walk(uint32_t now)
{
    if (too_late(now) || !hil_port_rig()->walks->advance())
        hil_motion_end(HIL_END_DONE);
    due += period_us;
}

void hil_motion_walk(void)
{
    begin(0);
    phase = WALKING;
    due = hil_clock_us();
    walk(due);
}

static void tick(uint32_t now)
{
    float u[HIL_MAX_INPUTS], value[HIL_MAX_INPUTS];
    if (ticks_wanted && hil_trace.ticks == ticks_wanted) {
        hil_motion_end(HIL_END_DONE);
        return;
    }
    /* The certificate is for inputs held one period, so a loop that falls behind has none. */
    if (too_late(now)) {
        hil_motion_fail(HIL_LATE);
        return;
    }
    hil_measure();
    hil_outcome outcome = hil_executor_tick(hil_plant.x, u, value);
    hil_apply(u);
    hil_trace_add(outcome, value, hil_clock_us() - now);
    hil_executor_applied();
    due += period_us;
    if (outcome >= HIL_TICK_REACHED)
        hil_motion_end(outcome == HIL_TICK_REACHED ? HIL_END_TARGET : HIL_END_FAULT);
}

static void begin_controlling(void)
{
    hil_image_input(0, hil_plant.safe);
    hil_executor_reset();
    hil_trace_reset(hil_image.shields);
    phase = CONTROLLING;
    hil_motion.mode = HIL_CONTROLLING;
    hil_motion.run_started = true;
    due = hil_clock_us();
    tick(due);
}

void hil_motion_run(uint32_t ticks, const float *start)
{
    begin(0);
    ticks_wanted = ticks;
    hil_motion.run_started = false;
    if (!start) {
        begin_controlling();
        return;
    }
    for (uint8_t i = 0; i < hil_port_rig()->states; i++)
        hil_plant.now.target[i] = start[i];
    begin_placing();
}

static void steer(uint32_t now)
{
    const hil_rig *rig = hil_port_rig();
    float u[HIL_MAX_INPUTS];
    for (uint8_t i = 0; i < rig->inputs; i++)
        u[i] = hil_plant.safe[i];
    hil_measure();
    bool there = hil_port_steer(hil_plant.now.target, hil_plant.x, first_turn, u);
    first_turn = false;
    if (there && batch_count) {
        begin_holding();
    } else if (there) {
        begin_controlling();
    } else if (now - placing_since + rig->steer_us <= rig->place_ms * 1000) {
        hil_apply(u);
        due = now + rig->steer_us;
    } else if (batch_count) {
        finish_experiment(false);
    } else {
        hil_motion_end(HIL_END_NOT_REACHED);
    }
}

bool hil_motion_advance(uint32_t now)
{
    if (phase == RESTING)
        return true;
    if (now - due >= 0x80000000UL)
        return phase == PLACING || due - now > HIL_GUARD_US;
    if (phase == PLACING)
        steer(now);
    else if (phase == HOLDING)
        finish_experiment(!too_late(now));
    else if (phase == WALKING)
        walk(now);
    else
        tick(now);
    /* Even a loop with no time to spare must hear a STOP. */
    return true;
}
