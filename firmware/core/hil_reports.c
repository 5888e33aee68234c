#include "hil_reports.h"

#include "hil_bytes.h"
#include "hil_image.h"
#include "hil_memory.h"
#include "hil_motion.h"
#include "hil_rig.h"
#include "hil_store.h"
#include "hil_trace.h"
#include "hil_walk.h"

#define FEATURE_BYTES 10 /* The mask, and the sections of memory, walks and no steering. */

uint8_t hil_batch_limit(void)
{
    const hil_rig *rig = hil_port_rig();
    uint16_t asked = 4 * (rig->states + rig->inputs), answered = 1 + 8 * rig->states;
    return (uint8_t)(HIL_REQUEST_BYTES / (asked > answered ? asked : answered));
}

uint8_t hil_longest_walk(void)
{
    return hil_port_rig()->walks ? hil_port_rig()->walks->longest() : 0;
}

static uint16_t text_size(const char *text)
{
    uint16_t size = 1;
    while (*text++)
        size++;
    return size;
}

/* How many of the rig's features have an empty section. */
static uint8_t plain_features(void)
{
    const hil_rig *rig = hil_port_rig();
    return (rig->shield != 0) + (rig->periodic != 0) + (rig->modes != 0);
}

/* The same, of those that come after the names. */
static uint8_t last_features(void)
{
    return hil_port_released_by_hand() + hil_port_relative_origin();
}

/* The identity is the longest of them. */
bool hil_reports_fit(void)
{
    const hil_rig *rig = hil_port_rig();
    uint16_t numbers = 28 + 8 * rig->states + 12 * rig->inputs;
    if (hil_image_features() || rig->walks || last_features())
        numbers += FEATURE_BYTES + plain_features() + (rig->law ? 2 : 0) + last_features();
    if (rig->shield && 1 + 4 * (rig->states + 2 * rig->inputs) > HIL_TRACE_BYTES)
        return false;
    return numbers + text_size(rig->model) + text_size(rig->serial) <= HIL_REPLY_BYTES;
}

static uint8_t *put_text(uint8_t *at, const char *text)
{
    return hil_put_bytes(at, (const uint8_t *)text, (uint8_t)text_size(text));
}

static uint8_t *put_ranges(uint8_t *at, const hil_range *ranges, uint8_t count)
{
    for (; count--; ranges++)
        at = hil_put_floats(hil_put_floats(at, &ranges->low, 1), &ranges->high, 1);
    return at;
}

/* The mask, and a section for each of its bits. A rig with no feature sends neither. */
static uint8_t *put_features(uint8_t *start, const uint8_t *end)
{
    const hil_rig *rig = hil_port_rig();
    uint8_t *at = start + 4;
    uint32_t mask = hil_image_features();
    if (rig->memory) {
        *at++ = 2;
        at = rig->memory->put_depths(at);
    }
    for (uint8_t left = plain_features(); left; left--)
        *at++ = 0;
    if (rig->law) {
        *at++ = 1;
        *at++ = HIL_LAW_SIGNALS;
    }
    if (hil_longest_walk()) {
        mask |= HIL_HAS_WALKS;
        *at++ = 1;
        *at++ = hil_longest_walk();
    }
    if (!hil_motion_can_place()) {
        mask |= HIL_HAS_NO_STEERING;
        *at++ = 0;
    }
    /* The rig works without its names, so they go only if there is room. */
    if (rig->names && (int32_t)text_size(rig->names) + last_features() <= end - at) {
        uint8_t size = (uint8_t)(text_size(rig->names) - 1);
        mask |= HIL_HAS_NAMES;
        *at++ = size;
        at = hil_put_bytes(at, (const uint8_t *)rig->names, size);
    }
    if (hil_port_released_by_hand()) {
        mask |= HIL_HAS_RELEASES;
        *at++ = 0;
    }
    if (hil_port_relative_origin()) {
        mask |= HIL_HAS_RELATIVE_ORIGIN;
        *at++ = 0;
    }
    if (!mask)
        return start;
    hil_put_u32(start, mask);
    return at;
}

uint8_t *hil_put_identity(uint8_t *at)
{
    const hil_rig *rig = hil_port_rig();
    const uint8_t *end = at + HIL_REPLY_BYTES;
    *at++ = HIL_PROTOCOL_VERSION;
    *at++ = rig->states;
    *at++ = rig->inputs;
    *at++ = hil_batch_limit();
    at = hil_put_u16(at, HIL_WINDOW);
    at = hil_put_u16(at, rig->watchdog_ms);
    at = hil_put_u32(at, rig->place_ms);
    at = hil_put_u32(at, hil_store_capacity());
    at = hil_put_floats(at, &hil_plant.period, 1);
    at = put_ranges(at, &rig->periods, 1);
    at = put_ranges(at, rig->state_limits, rig->states);
    at = put_ranges(at, rig->input_limits, rig->inputs);
    at = hil_put_floats(at, hil_plant.safe, rig->inputs);
    return put_features(put_text(put_text(at, rig->model), rig->serial), end);
}

uint8_t *hil_put_status(uint8_t *at, uint32_t uptime_ms)
{
    *at++ = hil_motion.mode;
    *at++ = hil_motion.ending;
    *at++ = hil_store_autostarts();
    at = hil_put_u32(at, uptime_ms);
    at = hil_put_u32(at, hil_motion.experiments);
    at = hil_put_u32(at, hil_trace.ticks);
    at = hil_put_u32(at, hil_trace.recoveries);
    at = hil_put_u32(at, hil_trace.worst_tick_us);
    at = hil_put_u32(at, hil_image.length);
    at = hil_put_u32(at, hil_image.check);
    at = hil_put_floats(at, hil_plant.x, hil_port_rig()->states);
    at = hil_put_floats(at, hil_plant.u, hil_port_rig()->inputs);
    *at++ = hil_motion.ending == HIL_END_FAILURE ? hil_motion.cause : 0;
    return at;
}

uint8_t *hil_put_telemetry(uint8_t *at, uint32_t from, bool wanted)
{
    const uint8_t *end = at + HIL_REPLY_BYTES;
    *at++ = hil_motion.mode | (wanted && hil_trace.shielded ? HIL_WITH_WANTED : 0);
    *at++ = hil_motion.ending;
    return hil_trace_put(at, end, from, wanted);
}
