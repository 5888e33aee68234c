#include "hil_trace.h"

#include "hil_bytes.h"
#include "hil_rig.h"

hil_trace_counters hil_trace;

static uint8_t record_size;
static uint16_t slots, next, kept;

HIL_DEFAULT uint8_t *hil_port_trace(uint16_t *size)
{
    static uint8_t bytes[HIL_TRACE_BYTES];
    *size = sizeof bytes;
    return bytes;
}

static HIL_INLINE uint8_t *record_in(uint16_t slot)
{
    uint16_t size;
    return hil_port_trace(&size) + slot * record_size;
}

static uint8_t value_count(void)
{
    return hil_trace.shielded ? hil_port_rig()->inputs : 1;
}

void hil_trace_reset(bool shielded)
{
    hil_trace.shielded = shielded;
    hil_trace.ticks = hil_trace.recoveries = hil_trace.worst_tick_us = 0;
    record_size = 1 + 4 * (value_count() + hil_port_rig()->states + hil_port_rig()->inputs);
    uint16_t size;
    hil_port_trace(&size);
    slots = size / record_size;
    next = kept = 0;
}

void hil_trace_add(hil_outcome outcome, const float *value, uint32_t took_us)
{
    uint8_t *at = record_in(next);
    *at++ = (uint8_t)outcome;
    at = hil_put_floats(at, value, value_count());
    at = hil_put_floats(at, hil_plant.x, hil_port_rig()->states);
    hil_put_floats(at, hil_plant.u, hil_port_rig()->inputs);
    if (++next == slots)
        next = 0;
    if (kept < slots)
        kept++;

    hil_trace.ticks++;
    hil_trace.recoveries += outcome == HIL_TICK_RECOVERED;
    if (took_us > hil_trace.worst_tick_us)
        hil_trace.worst_tick_us = took_us;
}

uint8_t *hil_trace_put(uint8_t *at, const uint8_t *end, uint32_t from, bool as_kept)
{
    uint32_t wanted = hil_trace.ticks - from;
    uint16_t back = wanted < kept ? (uint16_t)wanted : kept;
    at = hil_put_u32(at, hil_trace.ticks);
    at = hil_put_u32(at, hil_trace.ticks - back);
    for (; back && end - at >= record_size; back--) {
        uint16_t slot = next >= back ? next - back : next + slots - back;
        const uint8_t *record = record_in(slot);
        uint8_t skipped = 0;
        if (hil_trace.shielded && !as_kept) {
            *at++ = *record;
            at = hil_put_u32(at, 0);
            skipped = 1 + 4 * value_count();
        }
        at = hil_put_bytes(at, record + skipped, record_size - skipped);
    }
    return at;
}
