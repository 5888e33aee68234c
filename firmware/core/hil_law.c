/* The law's numbers stay in the image. Only its signals and set-points take RAM. */
#include "hil_law.h"

#include "hil_float.h"
#include "hil_rig.h"

/* Where each field is: in the section, in a state, and in a piece of an input. */
enum { FAULT_TICKS = 2, UNCHECKED_TICKS = 4, SEED = 6, FIRST_STATE = 8 };
enum { RANGE = 0, BOUND = 8, SMOOTHING = 12, RATE = 16, ORIGIN = 20 };
enum { SET_POINT = 24, SET_POINT_RANGE = 28, BAND = 36, STATE_BYTES = 40 };
enum { START = 0, EFFECT = 4, INPUT = 8, SLOPE = 12, PIECE_BYTES = 16 };

#define STATES (HIL_SECTIONS_START + FIRST_STATE)
#define SIGN 0x80000000UL
#define ONE 0x3F800000UL
#define TINY 0x20800000L /* 2^-62 */
#define DITHER_TAPS 0xB400

static hil_reader *const reader = &hil_plant.now.reader;
static float *const signals = hil_body.law.signals;
static hil_set_point *const set_points = hil_body.law.set_points;

static hil_index stages[3];
enum { STARTING, DECIDING, ADVANCING };
static uint8_t line_length; /* The signals of the delay line, with this tick's effects. */
static uint16_t ticks_outside, unchecked, dither_bits;
static bool started;

static HIL_INLINE float number(hil_index at)
{
    return hil_float_of(hil_word_at(at));
}

HIL_APART static int32_t rank_at(hil_index at)
{
    return hil_rank(number(at));
}

HIL_APART static uint16_t count_at(uint8_t field)
{
    return (uint16_t)hil_word_at(HIL_SECTIONS_START + field);
}

static HIL_INLINE int32_t rank_of_size(float value)
{
    return (int32_t)(hil_bits_of(value) & ~SIGN);
}

/* A signal that decays would otherwise end among the subnormal numbers, which are slow on some
 * chips and missing on others. */
static HIL_INLINE float zero_if_tiny(float value)
{
    return rank_of_size(value) < TINY ? 0 : value;
}

/* Whether `value` is from the number at `at` to the one after it. A NaN is not. */
HIL_APART static bool between(float value, hil_index at)
{
    int32_t rank = hil_rank(value);
    return rank_at(at) <= rank && rank <= rank_at(at + 4);
}

HIL_APART static float *delay_line(void)
{
    return signals + 3 * hil_port_rig()->states;
}

hil_range hil_law_range(uint8_t state)
{
    hil_index at = STATES + state * STATE_BYTES + RANGE;
    hil_range range = {number(at), number(at + 4)};
    return range;
}

/* Opening an image. */

HIL_APART static void require(bool condition)
{
    if (!condition)
        reader->broken = true;
}

HIL_APART static uint8_t take_byte(void)
{
    return (uint8_t)hil_take(1);
}

/* False if the reader is broken, and the numbers then must not be looked at. */
HIL_APART static bool take_numbers(uint8_t count)
{
    while (count--)
        hil_take_float();
    return !reader->broken;
}

HIL_APART static bool at_most(hil_index first, hil_index second)
{
    return rank_at(first) <= rank_at(second);
}

HIL_APART static bool negative(hil_index at)
{
    return rank_at(at) < 0;
}

static void take_state(hil_set_point *set_point)
{
    hil_index state = reader->at;
    if (!take_numbers(STATE_BYTES / 4))
        return;
    set_point->value = number(state + SET_POINT);
    require(between(set_point->value, state + SET_POINT_RANGE) &&
            at_most(state + RANGE, state + RANGE + 4) &&
            (uint32_t)rank_at(state + SMOOTHING) <= ONE && !negative(state + BOUND) &&
            !negative(state + RATE) && !negative(state + BAND));
}

HIL_APART static bool within(hil_index at, const hil_range *limits)
{
    float value = number(at);
    return hil_within(&value, limits, 1);
}

/* Returns whether it keeps within `limits`. */
static bool take_input(const hil_range *limits)
{
    hil_take_float();
    uint8_t count = take_byte();
    hil_index first = reader->at, last = first;
    if (!take_numbers(PIECE_BYTES / 4))
        return false;
    require(count != 0);
    for (; count > 1 && take_numbers(PIECE_BYTES / 4); count--, last += PIECE_BYTES)
        require(!at_most(last + PIECE_BYTES + START, last + START));
    require(at_most(first + INPUT, last + INPUT));
    return within(first + INPUT, limits) && within(last + INPUT, limits);
}

static void take_stage(uint8_t signal_count)
{
    for (uint8_t sums = take_byte(); sums && !reader->broken; sums--) {
        require(take_byte() < signal_count);
        for (uint8_t terms = take_byte(); terms; terms--) {
            require(take_byte() < signal_count);
            hil_take_float();
        }
    }
}

static void reset(void)
{
    for (uint16_t i = 0; i < HIL_LAW_SIGNALS; i++)
        signals[i] = 0;
    for (uint8_t i = 0; i < HIL_MAX_STATES; i++) {
        set_points[i].gap = 0;
        set_points[i].since = 0;
    }
    started = false;
    ticks_outside = 0;
    unchecked = count_at(UNCHECKED_TICKS);
    dither_bits = count_at(SEED);
}

static hil_answer open_section(void)
{
    const hil_rig *rig = hil_port_rig();
    hil_answer answer = HIL_ACCEPTED;
    uint16_t signal_count = take_byte();
    uint16_t length = (take_byte() + 1U) * rig->inputs;
    require(3U * rig->states + length <= signal_count && signal_count <= HIL_LAW_SIGNALS);
    line_length = (uint8_t)length;
    require((uint16_t)hil_take(2) != 0);
    hil_take(2);
    require((uint16_t)hil_take(2) != 0);
    for (uint8_t i = 0; i < rig->states; i++)
        take_state(&set_points[i]);
    for (uint8_t i = 0; i < rig->inputs; i++)
        if (!take_input(&rig->input_limits[i]))
            answer = HIL_OUT_OF_LIMITS;
    for (uint8_t stage = STARTING; stage <= ADVANCING; stage++) {
        stages[stage] = reader->at;
        take_stage((uint8_t)signal_count);
    }
    if (reader->broken)
        return HIL_BAD_IMAGE;
    reset();
    return answer;
}

/* A tick. */

/* A term whose signal is 0 changes nothing, and a weight of 1 or -1 needs no product. */
HIL_APART static void run(hil_index at)
{
    for (uint8_t sums = hil_byte_at(at++); sums; sums--) {
        uint8_t target = hil_byte_at(at++);
        float sum = 0;
        for (uint8_t terms = hil_byte_at(at++); terms; terms--, at += 4) {
            uint32_t term = hil_bits_of(signals[hil_byte_at(at++)]);
            if (!term)
                continue;
            uint32_t weight = hil_word_at(at);
            if ((weight & ~SIGN) == ONE)
                term ^= weight & SIGN;
            else
                term = hil_bits_of(hil_times(hil_float_of(weight), hil_float_of(term)));
            sum = hil_bits_of(sum) ? hil_plus(sum, hil_float_of(term)) : hil_float_of(term);
        }
        signals[target] = zero_if_tiny(sum);
    }
}

HIL_APART static void start(const float *x)
{
    uint8_t inputs = hil_port_rig()->inputs;
    hil_index state = STATES;
    for (uint8_t i = 0; i < hil_port_rig()->states; i++, state += STATE_BYTES) {
        signals[i] = hil_minus(x[i], number(state + ORIGIN));
        set_points[i].gap = rank_at(state + SMOOTHING) ? hil_minus(set_points[i].value, x[i]) : 0;
    }
    run(stages[STARTING]);
    float *from = delay_line(), *to = from + inputs;
    for (uint8_t left = line_length - inputs; left; left--)
        *to++ = *from++;
    started = true;
}

/* Bring the reference nearer to its set-point, and return that move. */
HIL_APART static float move_reference(hil_set_point *set_point, hil_index state)
{
    float move = hil_times(number(state + SMOOTHING), set_point->gap);
    uint32_t rate = hil_word_at(state + RATE) & ~SIGN;
    if (rank_of_size(move) > (int32_t)rate)
        move = hil_float_of(rate | (hil_bits_of(move) & SIGN));
    set_point->gap = zero_if_tiny(hil_minus(set_point->gap, move));
    return move;
}

HIL_APART static void add_dither(float *effect, float size)
{
    bool odd = dither_bits & 1;
    dither_bits >>= 1;
    if (odd)
        dither_bits ^= DITHER_TAPS;
    *effect = hil_plus(*effect, odd ? size : -size);
}

/* The input for `*effect`, by the piece `first` or a `later` one. A flat one changes `*effect`. */
HIL_APART static float input_for(float *effect, hil_index first, uint8_t later)
{
    int32_t rank = hil_rank_of(*effect);
    hil_index piece = first, last = first + later * PIECE_BYTES;
    while (later) {
        uint8_t half = later - later / 2;
        if (rank_at(piece + half * PIECE_BYTES + START) <= rank) {
            piece += half * PIECE_BYTES;
            later -= half;
        } else {
            later = half - 1;
        }
    }
    float u = number(piece + SLOPE);
    if (rank_of_size(u)) {
        u = hil_times(hil_minus(*effect, number(piece + EFFECT)), u);
        u = hil_plus(number(piece + INPUT), u);
    } else {
        *effect = number(piece + EFFECT);
        u = number(piece + INPUT);
    }
    rank = hil_rank_of(u);
    if (rank < rank_at(first + INPUT))
        return number(first + INPUT);
    return rank > rank_at(last + INPUT) ? number(last + INPUT) : u;
}

/* False if an effect is not finite. `at` is where the first input is described. */
static bool choose_inputs(hil_index at, float *u)
{
    float *effect = delay_line();
    for (uint8_t left = hil_port_rig()->inputs; left; left--, effect++) {
        float dither = number(at);
        hil_index first = at + 5;
        uint8_t pieces = hil_byte_at(at + 4);
        at = first + pieces * PIECE_BYTES;
        if (rank_of_size(dither))
            add_dither(effect, dither);
        if (!hil_is_finite(*effect))
            return false;
        *u++ = input_for(effect, first, pieces - 1);
    }
    return true;
}

static hil_outcome decide(const float *x, float *u, float *residual)
{
    uint8_t states = hil_port_rig()->states;
    bool inside[HIL_MAX_STATES];
    hil_outcome outcome = HIL_TICK_OK;
    hil_index state = STATES;
    for (uint8_t i = 0; i < states; i++, state += STATE_BYTES) {
        inside[i] = between(x[i], state + RANGE);
        if (!inside[i])
            outcome = HIL_TICK_RECOVERED;
    }
    if (outcome == HIL_TICK_OK) {
        ticks_outside = 0;
    } else if (++ticks_outside == count_at(FAULT_TICKS)) {
        return HIL_TICK_FAULT;
    } else if (!started) {
        hil_image_input(0, u);
        return outcome;
    }
    if (!started)
        start(x);

    hil_set_point *set_point = set_points;
    state = STATES;
    for (uint8_t i = 0; i < states; i++, set_point++, state += STATE_BYTES) {
        float w = 0;
        if (inside[i]) {
            w = hil_plus(hil_minus(x[i], set_point->value), set_point->gap);
            w = hil_minus(w, signals[(uint8_t)(2 * states + i)]);
        }
        if (!hil_is_finite(w))
            return HIL_TICK_FAULT;
        if (!unchecked && rank_of_size(w) > rank_at(state + BOUND))
            outcome = HIL_TICK_RECOVERED;
        signals[i] = w;
        float move = hil_bits_of(set_point->gap) ? move_reference(set_point, state) : 0;
        signals[(uint8_t)(states + i)] = move;
    }
    if (unchecked)
        unchecked--;
    float first_residual = signals[0];
    run(stages[DECIDING]);
    if (!choose_inputs(state, u))
        return HIL_TICK_FAULT;
    *residual = first_residual;
    return outcome;
}

static void advance(void)
{
    if (!started)
        return;
    run(stages[ADVANCING]);
    uint8_t inputs = hil_port_rig()->inputs;
    float *to = delay_line() + line_length, *from = to - inputs;
    for (uint8_t left = line_length - inputs; left; left--)
        *--to = *--from;
}

/* Take a `value` that is within the set-point's range. False if that changes nothing. */
static bool move_set_point(hil_set_point *set_point, float value)
{
    if (hil_rank_of(value) == hil_rank_of(set_point->value))
        return false;
    set_point->gap = hil_plus(set_point->gap, hil_minus(value, set_point->value));
    set_point->value = value;
    unchecked = count_at(UNCHECKED_TICKS);
    return true;
}

/* The link. */

/* The state that has this set-point, or HIL_NO_STATE. */
static uint8_t state_with(uint8_t set_point_number)
{
    for (uint8_t i = 0; i < hil_port_rig()->states; i++)
        if (rank_at(STATES + i * STATE_BYTES + SMOOTHING) && set_point_number-- == 0)
            return i;
    return HIL_NO_STATE;
}

static hil_answer set(const uint8_t *payload, uint8_t size, uint32_t ticks, uint8_t **at)
{
    if (size != 1 && size != 5)
        return HIL_MALFORMED;
    uint8_t index = state_with(payload[0]);
    if (index == HIL_NO_STATE)
        return size == 1 ? HIL_ACCEPTED : HIL_MALFORMED;
    hil_set_point *set_point = &set_points[index];
    hil_index state = STATES + index * STATE_BYTES;
    if (size == 5) {
        float value = hil_float_of(hil_get_u32(payload + 1));
        if (!between(value, state + SET_POINT_RANGE))
            return HIL_OUT_OF_LIMITS;
        if (move_set_point(set_point, value))
            set_point->since = ticks;
    }
    uint8_t *end = hil_put_floats(*at, &set_point->value, 1);
    *end++ = index;
    /* The band follows the set-point's range, in the image and in the reply. */
    for (uint8_t field = SET_POINT_RANGE; field < STATE_BYTES; field++)
        *end++ = hil_byte_at(state + field);
    *at = hil_put_u32(end, set_point->since);
    return HIL_ACCEPTED;
}

const struct hil_law HIL_LAW = {open_section, reset, decide, advance, set};
