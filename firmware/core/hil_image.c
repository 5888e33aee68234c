#include "hil_image.h"

#include "hil_bytes.h"
#include "hil_law.h"
#include "hil_memory.h"
#include "hil_modes.h"
#include "hil_periodic.h"
#include "hil_rig.h"
#include "hil_shield.h"

#define MAGIC 0x434C4948UL /* "HILC" */
#define VERSION 2
#define HEADER_BYTES 22
#define MAX_LENGTH HIL_FOR_SIZE(0xFFFFUL, 1UL << 28)
#define MAX_ENTRIES(bits) HIL_FOR_SIZE(HIL_NOTHING - 1UL, (1UL << 31) / (bits))
#define TRACKS 1
#define STICKY 2

hil_image_state hil_image;
hil_body_state hil_body;

/* Passing this to each call would cost an AVR flash. */
static hil_reader *const from = &hil_plant.now.reader;

/* Step over `size` bytes, and say where they start. */
HIL_APART static hil_index skip(uint32_t size)
{
    hil_index start = from->at;
    if (size > (uint32_t)(from->end - start))
        from->broken = true;
    else
        from->at += size;
    return start;
}

HIL_APART uint32_t hil_take(uint8_t size)
{
    return hil_word_at(skip(size));
}

float hil_take_float(void)
{
    float value = hil_float_of(hil_take(4));
    from->broken |= !hil_is_finite(value);
    return value;
}

static void take_packed(hil_packed *packed)
{
    uint32_t count = hil_take(4);
    uint8_t bits = (uint8_t)hil_take(1);
    if (bits < 1 || bits > HIL_MAX_BITS || count > MAX_ENTRIES(bits)) {
        from->broken = true;
        return;
    }
    hil_packed_at(packed, skip((count * bits + 7) / 8), (hil_index)count, bits);
}

/* Returns its count of cells. */
HIL_APART static uint16_t take_axis(hil_axis *axis)
{
    axis->low = hil_take_float();
    axis->most = hil_rank_of(hil_take_float());
    axis->rest = hil_take_float();
    axis->scale = hil_take_float();
    axis->half_width = hil_take_float() / 2;
    axis->cells = (uint16_t)hil_take(2);
    from->broken |= axis->cells == 0;
    return axis->cells;
}

static void take_levels(hil_level *level, uint8_t count)
{
    for (; count--; level++) {
        take_packed(&level->starts);
        take_packed(&level->edges);
        take_packed(&level->children);
    }
}

uint8_t hil_image_features(void)
{
    const hil_rig *rig = hil_port_rig();
    return (rig->memory ? HIL_HAS_MEMORY : 0) | (rig->shield ? HIL_HAS_SHIELD : 0) |
           (rig->periodic ? HIL_HAS_PERIODIC : 0) | (rig->modes ? HIL_HAS_MODES : 0) |
           (rig->law ? HIL_HAS_LAW : 0);
}

/* A law's section and the safe input, which is all that its image holds. */
static hil_answer take_law(uint16_t features, uint8_t channels)
{
    if (features != HIL_HAS_LAW || hil_image.sticky || hil_image.input_count)
        return HIL_BAD_IMAGE;
    hil_answer answer = hil_port_rig()->law->open();
    hil_image.inputs = skip(channels * 4U);
    return answer;
}

/* Everything after the header. Returns what a shield or a law makes of its section. */
static hil_answer take_body(uint8_t version, uint8_t states, uint8_t channels)
{
    const struct hil_memory *memory = hil_port_rig()->memory;
    uint16_t features = version > 1 ? (uint16_t)hil_take(2) : 0;
    uint8_t known = hil_image_features();
    if (hil_image.tracks)
        known &= HIL_HAS_MODES;
    if (features & ~known)
        return HIL_BAD_IMAGE;
    hil_image.remembers = features & HIL_HAS_MEMORY;
    hil_image.shields = features & HIL_HAS_SHIELD;
    hil_image.has_modes = features & HIL_HAS_MODES;
    hil_image.has_law = features & HIL_HAS_LAW;
    if (hil_image.has_law)
        return take_law(features, channels);
    uint16_t depths = hil_image.remembers ? (uint16_t)hil_take(2) : 0;
    uint16_t rows = hil_image.input_count;
    hil_answer answer = HIL_ACCEPTED;
    if (hil_image.shields)
        answer = rows ? HIL_BAD_IMAGE : hil_port_rig()->shield->open(&from->at, from->end);
    hil_image.circles = 0;
    if (features & HIL_HAS_PERIODIC) {
        hil_image.circles = from->at;
        skip((uint8_t)hil_take(1) * HIL_CIRCLE_BYTES);
    }
    hil_automaton *automaton = hil_image.has_modes ? hil_port_rig()->modes->automaton : 0;
    if (automaton)
        automaton->level.extent = (uint8_t)hil_take(1);
    hil_level *last = hil_grid.levels;
    for (uint8_t i = 0; i < states; i++)
        last++->extent = take_axis(&hil_grid.axes[i]);
    last->extent = hil_image.input_count + 1U;
    hil_image.inputs = skip((rows + 1UL) * channels * 4);
    if (hil_image.tracks) {
        hil_grid.of.abf.enter = hil_rank_of(hil_take_float());
        hil_grid.of.abf.keep = hil_rank_of(hil_take_float());
        for (uint16_t i = 0; i < states * (states + 3U) / 2; i++)
            hil_grid.of.abf.terms[i] = hil_take_float();
    }
    take_levels(hil_grid.levels, states);
    if (automaton)
        take_levels(&automaton->level, 1);
    if (hil_image.remembers) {
        uint8_t earlier_inputs = (uint8_t)depths, earlier_states = depths >> 8;
        hil_level *levels = memory->make_levels(earlier_inputs, earlier_states);
        if (levels)
            take_levels(levels, earlier_inputs + states * earlier_states);
        else
            from->broken = true;
    }
    take_levels(last, hil_image.sticky);
    if (automaton) {
        take_packed(&automaton->rows);
        take_packed(&automaton->next);
    }
    if (hil_image.tracks) {
        take_packed(&hil_grid.of.abf.codes);
        take_packed(&hil_grid.of.abf.moves);
    }
    if (hil_image.shields) {
        take_packed(&hil_grid.of.table.starts);
        take_packed(&hil_grid.of.table.boxes);
    }
    return answer;
}

HIL_APART static bool checksum_holds(hil_index end)
{
    uint32_t crc = HIL_CRC_START;
    for (hil_index at = 0; at < end; at++)
        crc = hil_crc_add(crc, hil_byte_at(at));
    return ~crc == hil_word_at(end);
}

static bool inputs_within_limits(void)
{
    float u[HIL_MAX_INPUTS];
    uint16_t row = hil_image.shields ? 0 : hil_image.input_count;
    do {
        hil_image_input(row, u);
        if (!hil_within(u, hil_port_rig()->input_limits, hil_port_rig()->inputs))
            return false;
    } while (row--);
    return true;
}

hil_answer hil_image_open(uint32_t address, uint32_t room)
{
    const hil_rig *rig = hil_port_rig();
    hil_image_close();
    hil_read_from(rig->table, (hil_index)address);
    if (room < HEADER_BYTES + 4)
        return HIL_BAD_IMAGE;

    from->at = 0;
    from->end = HEADER_BYTES;
    from->broken = false;
    uint32_t magic = hil_take(4);
    uint8_t version = (uint8_t)hil_take(1);
    bool known = magic == MAGIC && version >= 1 && version <= VERSION;
    uint8_t flags = (uint8_t)hil_take(1);
    uint8_t states = (uint8_t)hil_take(1);
    uint8_t channels = (uint8_t)hil_take(1);
    uint32_t length = hil_take(4);
    uint32_t rig_id = hil_take(4);
    hil_image.period = hil_take_float();
    hil_image.input_count = (uint16_t)hil_take(2);
    hil_image.tracks = flags & TRACKS;
    hil_image.sticky = flags & STICKY;
    if (!known || flags > (TRACKS | STICKY) || length < HEADER_BYTES + 4 || length > room ||
        length > MAX_LENGTH)
        return HIL_BAD_IMAGE;
    from->end = (hil_index)(length - 4);
    if (!checksum_holds(from->end))
        return HIL_BAD_IMAGE;
    if (states != rig->states || channels != rig->inputs ||
        (rig_id && rig_id != hil_id_of(rig->model)))
        return HIL_WRONG_RIG;

    hil_answer answer = take_body(version, states, channels);
    if (answer == HIL_BAD_IMAGE || from->broken || from->at != from->end)
        return HIL_BAD_IMAGE;
    if (answer != HIL_ACCEPTED || !inputs_within_limits())
        return HIL_OUT_OF_LIMITS;
    hil_image.length = length;
    hil_image.check = hil_word_at(from->end);
    return HIL_ACCEPTED;
}

void hil_image_close(void)
{
    hil_image.length = hil_image.check = 0;
}

void hil_image_input(hil_index row, float *u)
{
    uint8_t channels = hil_port_rig()->inputs;
    hil_index at = hil_image.inputs + row * channels * 4;
    for (; channels--; at += 4)
        *u++ = hil_float_of(hil_word_at(at));
}
