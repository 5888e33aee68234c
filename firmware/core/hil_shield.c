#include "hil_shield.h"

#include "hil_float.h"
#include "hil_rig.h"

#define HEAD_BYTES 3 /* Of a channel: `ranged`, and the count of its points. */
#define INFINITE_BITS 0x7F800000UL
#define LONGEST_NAME 15

typedef hil_channel channel;

/* A port that defines none of these proposes the safe input, and has no settings. */
__attribute__((weak)) void hil_port_propose(const float *x, bool first, float *u)
{
    (void)x, (void)first, (void)u;
}

__attribute__((weak)) void hil_port_applied(const float *u, float period)
{
    (void)u, (void)period;
}

__attribute__((weak)) float *hil_port_setting(uint8_t number, const char **name, uint8_t *state)
{
    (void)number, (void)name, (void)state;
    return 0;
}

static float point(const channel *of, hil_index number)
{
    return hil_float_of(hil_word_at(of->points + 4 * number));
}

/* Returns the count of its points. */
static uint16_t read_head(channel *into, hil_index head, hil_index points)
{
    uint32_t word = hil_word_at(head);
    uint16_t count = (uint16_t)(word >> 8);
    into->points = points;
    into->ranged = (uint8_t)word;
    into->options = count - into->ranged;
    return count;
}

static hil_answer open_section(hil_index *at, hil_index end)
{
    const hil_rig *rig = hil_port_rig();
    hil_answer answer = HIL_ACCEPTED;
    uint32_t options = 1;
    if (end - *at < 2U + HEAD_BYTES * rig->inputs)
        return HIL_BAD_IMAGE;
    hil_index head = *at + 2;
    *at = head + HEAD_BYTES * rig->inputs;
    for (uint8_t i = 0; i < rig->inputs; i++, head += HEAD_BYTES) {
        channel each;
        uint16_t count = read_head(&each, head, *at);
        options *= each.options;
        if (hil_byte_at(head) > 1 || count <= each.ranged || count > (end - *at) / 4 ||
            options > 0xFFFF)
            return HIL_BAD_IMAGE;
        int32_t below = INT32_MIN;
        for (uint16_t k = 0; k < count; k++, *at += 4) {
            float value = point(&each, k);
            if (!hil_is_finite(value) || hil_rank_of(value) <= below)
                return HIL_BAD_IMAGE;
            below = hil_rank_of(value);
            if (!hil_within(&value, &rig->input_limits[i], 1))
                answer = HIL_OUT_OF_LIMITS;
        }
    }
    hil_image.input_count = (uint16_t)options;
    return answer;
}

HIL_APART static void locate(channel *in, uint16_t count)
{
    int32_t rank = hil_rank_of(in->value);
    uint16_t above = 0, end = count;
    while (above < end) {
        uint16_t middle = above + (end - above) / 2;
        if (hil_rank_of(point(in, middle)) <= rank)
            above = middle + 1;
        else
            end = middle;
    }
    in->place = above ? above - 1 : 0;
    if (!above || above == count) {
        float edge = point(in, in->place);
        if (hil_rank_of(edge) != rank)
            in->value = edge;
        if (in->place == in->options)
            in->place--;
    } else if (!in->ranged) {
        int32_t up = hil_rank_of(hil_minus(point(in, above), in->value));
        in->place += up < hil_rank_of(hil_minus(in->value, point(in, in->place)));
    }
}

/* Set `u` to the nearest input in one box, and return its option. */
HIL_APART static hil_index nearest_in(hil_index box, const channel *in, float *u)
{
    uint8_t left = hil_port_rig()->inputs;
    hil_index option = 0, entry = box * 2 * left;
    for (; left; left--, in++) {
        hil_index first = hil_entry(&hil_grid.of.table.boxes, entry++);
        hil_index last = hil_entry(&hil_grid.of.table.boxes, entry++);
        if (first > last || last >= in->options)
            return HIL_NOTHING;
        hil_index at = in->place < first ? first : in->place > last ? last : in->place;
        bool passes = in->ranged && at == in->place;
        *u++ = passes ? in->value : point(in, at + (in->ranged && at < in->place));
        option = option * in->options + at;
    }
    return option;
}

/* Of the boxes from `box` up to `end`, the first of those that come nearest. */
HIL_APART static hil_index nearest_box(hil_index box, hil_index end, const channel *in, float *u)
{
    hil_index best = box;
    for (int32_t least = INT32_MAX; box < end && least; box++) {
        if (nearest_in(box, in, u) == HIL_NOTHING)
            return box;
        float sum = 0;
        for (uint8_t i = 0; i < hil_port_rig()->inputs; i++) {
            float gap = hil_minus(u[i], in[i].value);
            sum = hil_plus(sum, hil_times(gap, gap));
        }
        if (hil_rank_of(sum) < least) {
            least = hil_rank_of(sum);
            best = box;
        }
    }
    return best;
}

static hil_index filter(hil_index set, bool first, const float *x, float *wanted, float *u)
{
    uint8_t inputs = hil_port_rig()->inputs;
    hil_index section = HIL_SECTIONS_START + 2 * hil_image.remembers;
    hil_image_input(0, u);
    for (uint8_t i = 0; i < inputs; i++)
        wanted[i] = u[i];
    hil_port_propose(x, first, wanted);

    if (set == HIL_NOTHING || (first && set >= (uint16_t)hil_word_at(section)))
        return HIL_NOTHING;
    hil_index box = hil_entry(&hil_grid.of.table.starts, set);
    hil_index end = hil_entry(&hil_grid.of.table.starts, set + 1);
    if (box >= end || end > hil_grid.of.table.boxes.count)
        return HIL_NOTHING;

    channel *const channels = hil_plant.now.channels, *each = channels;
    hil_index head = section + 2, points = head + HEAD_BYTES * inputs;
    for (uint8_t i = 0; i < inputs; i++, each++, head += HEAD_BYTES) {
        uint16_t count = read_head(each, head, points);
        points += 4 * count;
        each->value = (hil_bits_of(wanted[i]) & 0x7FFFFFFFUL) > INFINITE_BITS ? u[i] : wanted[i];
        locate(each, count);
    }
    return nearest_in(end - box > 1 ? nearest_box(box, end, channels, u) : box, channels, u);
}

static hil_answer set(const uint8_t *payload, uint8_t size, bool running, uint8_t **at)
{
    const char *name = "";
    uint8_t state = HIL_NO_STATE;
    if (size != 1 && size != 5)
        return HIL_MALFORMED;
    float *setting = hil_port_setting(payload[0], &name, &state), value;
    if (!setting)
        return size == 1 ? HIL_ACCEPTED : HIL_MALFORMED;
    if (size == 5) {
        hil_get_floats(payload + 1, &value, 1);
        if (!hil_is_finite(value))
            return HIL_OUT_OF_LIMITS;
        if (!running)
            return HIL_WRONG_STATE;
        *setting = value;
    }
    uint8_t *end = hil_put_floats(*at, setting, 1);
    *end++ = state;
    for (uint8_t i = 0; i < LONGEST_NAME && name[i]; i++)
        *end++ = (uint8_t)name[i];
    *at = end;
    return HIL_ACCEPTED;
}

const struct hil_shield HIL_SHIELD = {open_section, filter, hil_port_applied, set};
