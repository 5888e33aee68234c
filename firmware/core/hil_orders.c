#include "hil_orders.h"

#include "hil_bytes.h"
#include "hil_image.h"
#include "hil_motion.h"
#include "hil_reports.h"
#include "hil_rig.h"
#include "hil_store.h"
#include "hil_walk.h"

static hil_answer step(const uint8_t *payload, uint8_t size)
{
    const hil_rig *rig = hil_port_rig();
    uint8_t each = 4 * (rig->states + rig->inputs), count = size / each;
    if (count == 0 || count > hil_batch_limit() || size % each)
        return HIL_MALFORMED;
    for (uint8_t i = 0; i < count; i++) {
        float values[HIL_MAX_STATES + HIL_MAX_INPUTS];
        hil_get_floats(payload + i * each, values, each / 4);
        if (!hil_within(values, rig->state_limits, rig->states) ||
            !hil_within(values + rig->states, rig->input_limits, rig->inputs))
            return HIL_OUT_OF_LIMITS;
    }
    if (!hil_motion_can_place())
        return HIL_UNSUPPORTED;
    hil_motion_step(payload, count);
    return HIL_ACCEPTED;
}

static hil_answer run(const uint8_t *payload, uint8_t size)
{
    const hil_rig *rig = hil_port_rig();
    if (size != 5 + 4 * rig->states)
        return HIL_MALFORMED;
    uint32_t ticks = hil_get_u32(payload);
    bool place = payload[4] & HIL_PLACE_FIRST, autostart = payload[4] & HIL_AUTOSTART;
    float start[HIL_MAX_STATES];
    hil_get_floats(payload + 5, start, rig->states);

    if (payload[4] > (HIL_PLACE_FIRST | HIL_AUTOSTART) || (autostart && ticks))
        return HIL_MALFORMED;
    if (!hil_image.length)
        return HIL_NO_IMAGE;
    if (hil_image.period != hil_plant.period)
        return HIL_BAD_PERIOD;
    if (autostart && !hil_store_can_autostart())
        return HIL_UNSUPPORTED;
    if (place && !hil_within(start, rig->state_limits, rig->states))
        return HIL_OUT_OF_LIMITS;
    if (place && !hil_motion_can_place())
        return HIL_UNSUPPORTED;
    /* A write is too slow to fit between the placement and the first tick. */
    if (!hil_store_set_autostart(autostart))
        return HIL_BAD_IMAGE;
    hil_motion_run(ticks, place ? start : 0);
    return HIL_ACCEPTED;
}

hil_answer hil_obey(const hil_request *request)
{
    const uint8_t *payload = request->payload;
    uint8_t size = request->size;
    if (hil_motion.mode == HIL_CONTROLLING)
        return HIL_WRONG_STATE;
    switch (request->type) {
    case HIL_STEP:
        return step(payload, size);
    case HIL_BEGIN:
        return size == 4 ? hil_store_begin(hil_get_u32(payload)) : HIL_MALFORMED;
    case HIL_CHUNK:
        if (size <= 4)
            return HIL_MALFORMED;
        return hil_store_chunk(hil_get_u32(payload), payload + 4, size - 4);
    case HIL_COMMIT:
        return size == 0 ? hil_store_commit() : HIL_MALFORMED;
    case HIL_RUN:
        return run(payload, size);
    default:
        return hil_port_rig()->walks->obey(request);
    }
}
