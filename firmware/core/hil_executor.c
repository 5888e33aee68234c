#include "hil_executor.h"

#include "hil_bytes.h"
#include "hil_image.h"
#include "hil_rig.h"

/* What an action says. The code of input i is FIRST_INPUT + i. */
enum { NO_INPUT, AT_TARGET, SAME_INPUT, FIRST_INPUT };

static uint8_t states;
static bool faulted, tracking;
static uint16_t previous; /* The image's input count stands for none. */
static uint16_t cell[HIL_MAX_STATES];
static float along[HIL_MAX_STATES]; /* This tick's state, from the grid's lower corner. */

void hil_executor_reset(void)
{
    states = hil_plant.rig->states;
    faulted = tracking = false;
    previous = hil_image.input_count;
}

/* The certificate counts one rounding per operation. The volatile keeps any compiler from fusing
 * a product with the next sum; an AVR has no instruction to do that with. */
static inline float times(float a, float b)
{
#ifndef __AVR__
    volatile
#endif
    float product = a * b;
    return product;
}

/* Set `cell` to the one that holds `x`. False outside the grid, or for NaN. */
static bool quantise(const float *x)
{
    for (uint8_t i = 0; i < states; i++) {
        const hil_axis *axis = &hil_image.axes[i];
        if (!(x[i] >= axis->low && x[i] <= axis->high))
            return false;
        float place = times(along[i], axis->scale);
        uint16_t whole = place >= 65535.0f ? 65535U : place > 0 ? (uint16_t)place : 0;
        cell[i] = whole < axis->cells ? whole : axis->cells - 1;
    }
    return true;
}

static hil_index child(const hil_level *level, hil_index node, uint16_t at, hil_index extent)
{
    if (level->starts.count == 0)
        return hil_image_entry(&level->children, node * extent + at);
    hil_index first = hil_image_entry(&level->starts, node);
    hil_index end = hil_image_entry(&level->starts, node + 1);
    if (end < first || end - first >= extent)
        return HIL_NOTHING;
    /* Count the edges up to `at`, by bisection. */
    uint16_t passed = 0, unknown = (uint16_t)(end - first);
    while (unknown) {
        uint16_t half = unknown / 2;
        if (hil_image_entry(&level->edges, first + passed + half) <= at) {
            passed += half + 1;
            unknown -= half + 1;
        } else {
            unknown = half;
        }
    }
    return hil_image_entry(&level->children, first + passed + node);
}

/* The action for `cell`. In a static image that is the code itself. */
static hil_index look_up(void)
{
    hil_index node = 0;
    for (uint8_t i = 0; i < states && node != HIL_NOTHING; i++)
        node = child(&hil_image.levels[i], node, cell[i], hil_image.axes[i].cells);
    if (hil_image.sticky && node != HIL_NOTHING)
        node = child(&hil_image.levels[states], node, previous, hil_image.input_count + 1U);
    return node;
}

/* Move `cell` as the action says. False if that would leave the grid. */
static bool move(hil_index action)
{
    hil_index first = action * states;
    for (uint8_t i = 0; i < states; i++) {
        hil_index folded = hil_image_entry(&hil_image.moves, first + i);
        hil_index moved = cell[i] + (folded & 1 ? ~(folded >> 1) : folded >> 1);
        if (moved >= hil_image.axes[i].cells)
            return false;
        cell[i] = (uint16_t)moved;
    }
    return true;
}

/* Set `value` to W between this tick's state and `cell`, and compare it with `bound`. */
static bool related(float bound, float *value)
{
    float d[HIL_MAX_STATES], total = 0;
    for (uint8_t i = 0; i < states; i++)
        d[i] = along[i] - times((float)(2 * (uint32_t)cell[i] + 1), hil_image.axes[i].half_width);
    const float *term = hil_image.terms;
    for (uint8_t i = 0; i < states; i++) {
        float sum = times(times(*term++, d[i]), d[i]);
        sum = times(sum + *term++, d[i]);
        for (uint8_t j = i + 1; j < states; j++)
            sum += times(*term++, d[j]);
        total += times(sum, d[i]);
    }
    *value = total;
    return hil_is_finite(total) && total <= bound;
}

/* The code of an ABF image's action. It leaves the successor in `cell`. */
static hil_index track(const float *x, float *value, hil_outcome *outcome)
{
    if (tracking && !related(hil_image.keep, value)) {
        tracking = false;
        *outcome = HIL_TICK_RECOVERED;
    }
    if (!tracking && !quantise(x))
        return NO_INPUT;
    hil_index action = look_up();
    hil_index code = hil_image_entry(&hil_image.codes, action);
    if (!tracking) {
        if (code == NO_INPUT) {
            if (!move(action))
                return NO_INPUT;
            action = look_up();
            code = hil_image_entry(&hil_image.codes, action);
        }
        if (code == NO_INPUT || !related(hil_image.enter, value))
            return NO_INPUT;
    }
    tracking = move(action);
    return tracking ? code : NO_INPUT;
}

static hil_outcome decide(const float *x, float *value)
{
    hil_outcome outcome = HIL_TICK_OK;
    for (uint8_t i = 0; i < states; i++) {
        along[i] = x[i] - hil_image.axes[i].low;
        along[i] -= hil_image.axes[i].rest;
    }
    hil_index code = NO_INPUT;
    if (hil_image.tracks)
        code = track(x, value, &outcome);
    else if (quantise(x))
        code = look_up();
    if (code == AT_TARGET) {
        hil_executor_reset();
        return HIL_TICK_REACHED;
    }
    if (code == SAME_INPUT)
        code = FIRST_INPUT + previous;
    if (code < FIRST_INPUT || code - FIRST_INPUT >= hil_image.input_count)
        return HIL_TICK_FAULT;
    previous = (uint16_t)(code - FIRST_INPUT);
    return outcome;
}

hil_outcome hil_executor_tick(const float *x, float *u, float *value)
{
    *value = 0;
    hil_outcome outcome = faulted ? HIL_TICK_FAULT : decide(x, value);
    faulted = outcome == HIL_TICK_FAULT;
    hil_image_input(outcome >= HIL_TICK_REACHED ? 0 : previous + 1U, u);
    return outcome;
}
