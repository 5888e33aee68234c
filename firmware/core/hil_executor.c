#include "hil_executor.h"

#include "hil_float.h"
#include "hil_law.h"
#include "hil_memory.h"
#include "hil_modes.h"
#include "hil_periodic.h"
#include "hil_shield.h"

/* What an action says. The code of input i is FIRST_INPUT + i. */
enum { NO_INPUT, AT_TARGET, SAME_INPUT, FIRST_INPUT };

static uint8_t states, mode, next_mode;
static bool faulted, tracking;
static uint16_t previous; /* The image's input count stands for none. */

typedef hil_coordinate coordinate;
static coordinate *const place = hil_plant.now.place;

void hil_executor_reset(void)
{
    states = hil_port_rig()->states;
    faulted = tracking = false;
    previous = hil_image.input_count;
    next_mode = 0;
    if (hil_image.has_law)
        hil_port_rig()->law->reset();
}

/* The whole part of `value`, from 0 up to `last`. */
static uint16_t clamped(float value, uint16_t last)
{
    int32_t rank = (int32_t)hil_bits_of(value); /* As good as its rank, to tell these cases. */
    if (rank <= 0)
        return 0;
    if (rank >= hil_rank(65535.0f))
        return last;
    uint16_t whole = (uint16_t)value;
    return whole < last ? whole : last;
}

HIL_APART bool hil_executor_quantise(const float *x, const hil_axis *axis, coordinate *at,
                                     uint8_t count)
{
    for (; count; count--, axis++, at++) {
        int32_t rank = hil_rank(*x++);
        if (rank < hil_rank(axis->low) || rank > axis->most)
            return false;
        at->cell = clamped(hil_times(at->along, axis->scale), axis->cells - 1);
    }
    return true;
}

/* Take the cell that holds `x`, if there is one. */
static bool quantise(const float *x)
{
    if (hil_image.circles)
        return hil_port_rig()->periodic->quantise(x);
    return hil_executor_quantise(x, hil_grid.axes, place, states);
}

uint16_t hil_executor_cell(uint8_t state)
{
    return place[state].cell;
}

HIL_APART hil_index hil_executor_child(const hil_level *level, hil_index node, uint16_t at)
{
    if (level->starts.count == 0)
        return hil_entry(&level->children, node * level->extent + at);
    /* A level's only node, such as the root, has all its edges. */
    hil_index first = 0, end = level->edges.count;
    if (level->starts.count != 2) {
        first = hil_entry(&level->starts, node);
        end = hil_entry(&level->starts, node + 1);
    }
    if (end < first || end > level->edges.count || end - first >= level->extent)
        return HIL_NOTHING;
    return hil_entry(&level->children, hil_first_above(&level->edges, first, end, at) + node);
}

/* The action for the cell. In a static image that is the code itself. */
static hil_index look_up(void)
{
    const hil_level *level = hil_grid.levels;
    const coordinate *at = place;
    hil_index node = 0;
    for (uint8_t left = states; left && node != HIL_NOTHING; left--)
        node = hil_executor_child(level++, node, at++->cell);
    if (hil_image.has_modes)
        node = hil_port_rig()->modes->look_up(node, mode, &next_mode);
    if (hil_image.remembers)
        node = hil_port_rig()->memory->look_up(node, previous);
    if (hil_image.sticky && node != HIL_NOTHING)
        node = hil_executor_child(level, node, previous);
    return node;
}

/* Move the cell as the action says. False if that would leave the grid. */
static bool move(hil_index action)
{
    const hil_axis *axis = hil_grid.axes;
    coordinate *at = place;
    hil_index entry = action * states;
    for (uint8_t left = states; left; left--, axis++, at++) {
        hil_index folded = hil_entry(&hil_grid.of.abf.moves, entry++);
        hil_index moved = at->cell + (folded & 1 ? ~(folded >> 1) : folded >> 1);
        if (moved >= axis->cells)
            return false;
        at->cell = (uint16_t)moved;
    }
    return true;
}

/* The terms of W that start with the state `at`. `term` is the first of their coefficients. */
static HIL_INLINE float row(const coordinate *at, uint8_t later, const float **term)
{
    float sum = hil_times(hil_times(*(*term)++, at->d), at->d);
    sum = hil_times(hil_plus(sum, *(*term)++), at->d);
    for (const coordinate *other = at; later; later--)
        sum = hil_plus(hil_times(*(*term)++, (++other)->d), sum);
    return hil_times(sum, at->d);
}

HIL_APART static void find_distances(void)
{
    const hil_axis *axis = hil_grid.axes;
    coordinate *at = place;
    for (uint8_t left = states; left; left--, axis++, at++) {
        float halves = (float)(2 * (uint32_t)at->cell + 1);
        at->d = hil_minus(at->along, hil_times(halves, axis->half_width));
    }
}

/* W between this tick's state and the cell. */
HIL_APART static float relation(void)
{
    find_distances();
    const float *term = hil_grid.of.abf.terms;
    const coordinate *at = place;
    float total = 0;
    for (uint8_t later = states; later--;)
        total = hil_plus(row(at++, later, &term), total);
    return total;
}

/* Set `value` to W, and compare it with the rank `bound`. */
static bool related(const int32_t *bound, float *value)
{
    *value = relation();
    return hil_is_finite(*value) && hil_rank(*value) <= *bound;
}

/* The code of an ABF image's action. It leaves the successor as the cell. */
static hil_index track(const float *x, float *value, hil_outcome *outcome)
{
    if (tracking && !related(&hil_grid.of.abf.keep, value)) {
        tracking = false;
        *outcome = HIL_TICK_RECOVERED;
    }
    if (!tracking && !quantise(x))
        return NO_INPUT;
    hil_index action = look_up();
    hil_index code = hil_entry(&hil_grid.of.abf.codes, action);
    if (!tracking) {
        if (code == NO_INPUT) {
            if (!move(action))
                return NO_INPUT;
            action = look_up();
            code = hil_entry(&hil_grid.of.abf.codes, action);
        }
        if (code == NO_INPUT || !related(&hil_grid.of.abf.enter, value))
            return NO_INPUT;
    }
    tracking = move(action);
    return tracking ? code : NO_INPUT;
}

static hil_outcome decide(const float *x, float *u, float *value)
{
    hil_outcome outcome = HIL_TICK_OK;
    const hil_axis *axis = hil_grid.axes;
    for (uint8_t i = 0; i < states; i++, axis++)
        place[i].along = hil_minus(hil_minus(x[i], axis->low), axis->rest);
    mode = next_mode;
    hil_index code = NO_INPUT;
    if (hil_image.tracks)
        code = track(x, value, &outcome);
    else if (quantise(x))
        code = look_up();
    if (hil_image.shields) {
        hil_index set = code < FIRST_INPUT ? HIL_NOTHING : code - FIRST_INPUT;
        bool first = previous == hil_image.input_count;
        hil_index option = hil_port_rig()->shield->filter(set, first, x, value, u);
        if (code != AT_TARGET)
            code = option == HIL_NOTHING ? NO_INPUT : FIRST_INPUT + option;
    }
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
    hil_outcome outcome = HIL_TICK_FAULT;
    if (!faulted)
        outcome =
            hil_image.has_law ? hil_port_rig()->law->decide(x, u, value) : decide(x, u, value);
    faulted = outcome == HIL_TICK_FAULT;
    if (outcome >= HIL_TICK_REACHED)
        hil_image_input(0, u);
    else if (!hil_image.shields && !hil_image.has_law)
        hil_image_input(previous + 1U, u);
    return outcome;
}

void hil_executor_applied(void)
{
    if (hil_image.shields)
        hil_port_rig()->shield->applied(hil_plant.u, hil_plant.period);
    if (hil_image.has_law)
        hil_port_rig()->law->advance();
}
