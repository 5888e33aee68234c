#include "hil_reports.h"

#include "hil_bytes.h"
#include "hil_memory.h"
#include "hil_motion.h"
#include "hil_rig.h"
#include "hil_store.h"
#include "hil_trace.h"

uint8_t hil_batch_limit(void)
{
    const hil_rig *rig = hil_plant.rig;
    uint16_t asked = 4 * (rig->states + rig->inputs), answered = 1 + 8 * rig->states;
    return (uint8_t)(HIL_REQUEST_BYTES / (asked > answered ? asked : answered));
}

static uint16_t text_size(const char *text)
{
    uint16_t size = 1;
    while (*text++)
        size++;
    return size;
}

/* The identity is the longest of them. */
bool hil_reports_fit(void)
{
    const hil_rig *rig = hil_plant.rig;
    uint16_t numbers = 28 + 8 * rig->states + 12 * rig->inputs + (rig->memory ? 4 + 3 : 0);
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
static uint8_t *put_features(uint8_t *at)
{
    const hil_rig *rig = hil_plant.rig;
    if (!rig->memory)
        return at;
    at = hil_put_u32(at, HIL_HAS_MEMORY);
    *at++ = 2;
    return rig->memory->put_depths(at);
}

uint8_t *hil_put_identity(uint8_t *at)
{
    const hil_rig *rig = hil_plant.rig;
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
    return put_features(put_text(put_text(at, rig->model), rig->serial));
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
    at = hil_put_floats(at, hil_plant.x, hil_plant.rig->states);
    return hil_put_floats(at, hil_plant.u, hil_plant.rig->inputs);
}

uint8_t *hil_put_telemetry(uint8_t *at, uint32_t from)
{
    const uint8_t *end = at + HIL_REPLY_BYTES;
    *at++ = hil_motion.mode;
    *at++ = hil_motion.ending;
    return hil_trace_put(at, end, from);
}
