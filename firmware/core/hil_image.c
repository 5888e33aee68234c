#include "hil_image.h"

#include "hil_bytes.h"
#include "hil_rig.h"

#define MAGIC 0x434C4948UL /* "HILC" */
#define VERSION 1
#define HEADER_BYTES 22
#define MAX_LENGTH HIL_FOR_SIZE(0xFFFFUL, 1UL << 28)
#define MAX_BITS HIL_FOR_SIZE(16, 25)
#define TRACKS 1
#define STICKY 2

hil_image_state hil_image;

static const uint8_t *table;
static hil_index base;

typedef struct {
    hil_index at, end;
    bool broken;
} reader;

/* The checksum ends the image, so a whole word can be read wherever any other field starts. */
static uint32_t word_at(hil_index at)
{
    uint8_t bytes[4];
    if (table)
        return HIL_TABLE_WORD(table + at);
    for (uint8_t i = 0; i < 4; i++)
        bytes[i] = hil_port_load(base + at + i);
    return hil_get_u32(bytes);
}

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
    return word_at(skip(from, size)) & 0xFFFFFFFFUL >> (32 - 8 * size);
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
    if (bits < 1 || bits > MAX_BITS || count >= HIL_NOTHING || count > (1UL << 31) / bits) {
        from->broken = true;
        return;
    }
    packed->start = skip(from, (count * bits + 7) / 8);
    packed->count = (hil_index)count;
    packed->mask = (hil_index)((1UL << bits) - 1);
    packed->bits = bits;
}

static void take_axis(reader *from, hil_axis *axis)
{
    axis->low = take_float(from);
    axis->high = take_float(from);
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
        hil_image.enter = take_float(from);
        hil_image.keep = take_float(from);
        for (uint16_t i = 0; i < states * (states + 3U) / 2; i++)
            hil_image.terms[i] = take_float(from);
    }
    for (uint8_t i = 0; i < states + hil_image.sticky; i++) {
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
        crc = hil_crc_add(crc, table ? HIL_TABLE_BYTE(table + at) : hil_port_load(base + at));
    return ~crc == word_at(end);
}

static uint32_t id_of(const char *model)
{
    uint32_t crc = HIL_CRC_START;
    if (!*model)
        return 0;
    while (*model)
        crc = hil_crc_add(crc, (uint8_t)*model++);
    return ~crc ? ~crc : 1;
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
    table = rig->table;
    base = (hil_index)address;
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
    if (states != rig->states || channels != rig->inputs || (rig_id && rig_id != id_of(rig->model)))
        return HIL_WRONG_RIG;

    take_body(&from, states, channels);
    if (from.broken || from.at != from.end)
        return HIL_BAD_IMAGE;
    if (!inputs_within_limits())
        return HIL_OUT_OF_LIMITS;
    hil_image.length = length;
    hil_image.check = word_at(from.end);
    return HIL_ACCEPTED;
}

void hil_image_close(void)
{
    hil_image.length = hil_image.check = 0;
}

/* Storage is slow, so this reads no byte that it can do without. */
HIL_APART static hil_index stored_entry(hil_index at, uint8_t shift, uint8_t bits, hil_index mask)
{
    hil_index value = hil_port_load(at) >> shift;
    for (uint8_t have = 8 - shift; have < bits; have += 8)
        value |= (hil_index)hil_port_load(++at) << have;
    return value & mask;
}

hil_index hil_image_entry(const hil_packed *packed, hil_index index)
{
    if (index >= packed->count)
        return HIL_NOTHING;
    /* Eight entries fill `bits` whole bytes. Counting in such groups needs no wider product. */
    uint8_t bits = packed->bits, in_group = (uint8_t)((index & 7) * bits);
    hil_index at = packed->start + (index >> 3) * bits + (in_group >> 3);
    if (!table)
        return stored_entry(base + at, in_group & 7, bits, packed->mask);
    return (hil_index)(HIL_TABLE_WORD(table + at) >> (in_group & 7)) & packed->mask;
}

void hil_image_input(hil_index row, float *u)
{
    uint8_t channels = hil_plant.rig->inputs;
    hil_index at = hil_image.inputs + row * channels * 4;
    for (; channels--; at += 4)
        *u++ = hil_float_of(word_at(at));
}
