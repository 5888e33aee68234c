#include "hil_image.h"

#include "hil_bytes.h"
#include "hil_rig.h"

#define MAGIC 0x434C4948UL /* "HILC" */
#define VERSION 1
#define HEADER_BYTES 22
#define MAX_LENGTH HIL_FOR_SIZE(0xFFFFUL, 1UL << 28)
#define TRACKS 1
#define STICKY 2

hil_image_state hil_image;

typedef struct {
    hil_index at, end;
    bool broken;
} reader;

/* Step over `size` bytes, and say where they start. */
static hil_index skip(reader *from, uint32_t size)
{
    hil_index start = from->at;
    if (size > (uint32_t)(from->end - start))
        from->broken = true;
    else
        from->at += size;
    return start;
}

static uint32_t take(reader *from, uint8_t size)
{
    return hil_word_at(skip(from, size)) & 0xFFFFFFFFUL >> (32 - 8 * size);
}

static float take_float(reader *from)
{
    float value = hil_float_of(take(from, 4));
    from->broken |= !hil_is_finite(value);
    return value;
}

static void take_packed(reader *from, hil_packed *packed)
{
    uint32_t count = take(from, 4);
    uint8_t bits = (uint8_t)take(from, 1);
    if (bits < 1 || bits > HIL_MAX_BITS || count >= HIL_NOTHING || count > (1UL << 31) / bits) {
        from->broken = true;
        return;
    }
    hil_packed_at(packed, skip(from, (count * bits + 7) / 8), (hil_index)count, bits);
}

static void take_axis(reader *from, hil_axis *axis)
{
    axis->low = take_float(from);
    axis->least = hil_rank(axis->low);
    axis->most = hil_rank(take_float(from));
    axis->rest = take_float(from);
    axis->scale = take_float(from);
    axis->half_width = take_float(from) / 2;
    axis->cells = (uint16_t)take(from, 2);
    from->broken |= axis->cells == 0;
}

/* Everything after the header. */
static void take_body(reader *from, uint8_t states, uint8_t channels)
{
    for (uint8_t i = 0; i < states; i++)
        take_axis(from, &hil_image.axes[i]);
    hil_image.inputs = skip(from, (hil_image.input_count + 1UL) * channels * 4);
    if (hil_image.tracks) {
        hil_image.enter = hil_rank(take_float(from));
        hil_image.keep = hil_rank(take_float(from));
        for (uint16_t i = 0; i < states * (states + 3U) / 2; i++)
            hil_image.terms[i] = take_float(from);
    }
    for (uint8_t i = 0; i < states + hil_image.sticky; i++) {
        hil_image.levels[i].extent =
            i < states ? hil_image.axes[i].cells : hil_image.input_count + 1U;
        take_packed(from, &hil_image.levels[i].starts);
        take_packed(from, &hil_image.levels[i].edges);
        take_packed(from, &hil_image.levels[i].children);
    }
    if (hil_image.tracks) {
        take_packed(from, &hil_image.codes);
        take_packed(from, &hil_image.moves);
    }
}

static bool checksum_holds(hil_index end)
{
    uint32_t crc = HIL_CRC_START;
    for (hil_index at = 0; at < end; at++)
        crc = hil_crc_add(crc, hil_byte_at(at));
    return ~crc == hil_word_at(end);
}

static bool inputs_within_limits(void)
{
    float u[HIL_MAX_INPUTS];
    for (uint32_t row = 0; row <= hil_image.input_count; row++) {
        hil_image_input((hil_index)row, u);
        if (!hil_within(u, hil_plant.rig->input_limits, hil_plant.rig->inputs))
            return false;
    }
    return true;
}

hil_answer hil_image_open(uint32_t address, uint32_t room)
{
    const hil_rig *rig = hil_plant.rig;
    hil_image_close();
    hil_read_from(rig->table, (hil_index)address);
    if (room < HEADER_BYTES + 4)
        return HIL_BAD_IMAGE;

    reader from = {0, HEADER_BYTES, false};
    bool known = take(&from, 4) == MAGIC && take(&from, 1) == VERSION;
    uint8_t flags = (uint8_t)take(&from, 1);
    uint8_t states = (uint8_t)take(&from, 1);
    uint8_t channels = (uint8_t)take(&from, 1);
    uint32_t length = take(&from, 4);
    uint32_t rig_id = take(&from, 4);
    hil_image.period = take_float(&from);
    hil_image.input_count = (uint16_t)take(&from, 2);
    hil_image.tracks = flags & TRACKS;
    hil_image.sticky = flags & STICKY;
    if (!known || flags > (TRACKS | STICKY) || length < HEADER_BYTES + 4 || length > room ||
        length > MAX_LENGTH)
        return HIL_BAD_IMAGE;
    from.end = (hil_index)(length - 4);
    if (!checksum_holds(from.end))
        return HIL_BAD_IMAGE;
    if (states != rig->states || channels != rig->inputs ||
        (rig_id && rig_id != hil_id_of(rig->model)))
        return HIL_WRONG_RIG;

    take_body(&from, states, channels);
    if (from.broken || from.at != from.end)
        return HIL_BAD_IMAGE;
    if (!inputs_within_limits())
        return HIL_OUT_OF_LIMITS;
    hil_image.length = length;
    hil_image.check = hil_word_at(from.end);
    return HIL_ACCEPTED;
}

void hil_image_close(void)
{
    hil_image.length = hil_image.check = 0;
}

void hil_image_input(hil_index row, float *u)
{
    uint8_t channels = hil_plant.rig->inputs;
    hil_index at = hil_image.inputs + row * channels * 4;
    for (; channels--; at += 4)
        *u++ = hil_float_of(hil_word_at(at));
}
