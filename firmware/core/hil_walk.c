/* Slot j of the records holds input j until that is applied, and from then on state j. */
#include "hil_walk.h"

#include "hil_bytes.h"
#include "hil_motion.h"
#include "hil_rig.h"

static uint8_t slot_size(void)
{
    const hil_rig *rig = hil_port_rig();
    return 4 * (rig->states > rig->inputs ? rig->states : rig->inputs);
}

static uint8_t *slot(uint8_t index)
{
    return hil_motion.records + index * slot_size();
}

static uint8_t longest(void)
{
    uint8_t states = hil_port_rig()->states;
    uint16_t kept = sizeof hil_motion.records / slot_size(), sent = HIL_REPLY_BYTES / (4 * states);
    return 8 * states > HIL_REQUEST_BYTES ? 0 : (uint8_t)((kept < sent ? kept : sent) - 1);
}

static hil_answer plan(const uint8_t *payload, uint8_t size)
{
    const hil_rig *rig = hil_port_rig();
    uint8_t each = 4 * rig->inputs, count = size / each, first = *payload++;
    if (count == 0 || size % each != 1 || (first && first != hil_motion.planned) ||
        first + count > longest())
        return HIL_MALFORMED;
    for (; count--; payload += each) {
        float u[HIL_MAX_INPUTS];
        hil_get_floats(payload, u, rig->inputs);
        if (!hil_within(u, rig->input_limits, rig->inputs))
            return HIL_OUT_OF_LIMITS;
        hil_put_bytes(slot(first++), payload, each);
    }
    hil_motion.planned = first;
    return HIL_ACCEPTED;
}

static hil_answer start(const uint8_t *payload, uint8_t size)
{
    uint8_t states = hil_port_rig()->states;
    if (size != 8 * states)
        return HIL_MALFORMED;
    for (hil_range *bound = hil_plant.now.bounds; states--; bound++, payload += 8) {
        hil_get_floats(payload, &bound->low, 1);
        hil_get_floats(payload + 4, &bound->high, 1);
        if (!(bound->low <= bound->high))
            return HIL_MALFORMED;
    }
    if (!hil_motion.planned)
        return HIL_WRONG_STATE;
    hil_motion_walk();
    return HIL_ACCEPTED;
}

static hil_answer obey(const hil_request *request)
{
    hil_answer answer = request->type == HIL_PLAN ? plan(request->payload, request->size)
                                                  : start(request->payload, request->size);
    if (answer != HIL_ACCEPTED)
        hil_motion.planned = 0;
    return answer;
}

static bool advance(void)
{
    const hil_rig *rig = hil_port_rig();
    uint8_t step = hil_motion.finished++;
    float u[HIL_MAX_INPUTS];
    hil_measure();
    bool goes_on = step < hil_motion.planned &&
                   (step == 0 || hil_within(hil_plant.x, hil_plant.now.bounds, rig->states));
    if (goes_on) {
        hil_get_floats(slot(step), u, rig->inputs);
        hil_apply(u);
        hil_motion.experiments++;
    }
    hil_put_floats(slot(step), hil_plant.x, rig->states);
    return goes_on;
}

static uint8_t *put_states(uint8_t *at)
{
    for (uint8_t step = 0; step < hil_motion.finished; step++)
        at = hil_put_bytes(at, slot(step), 4 * hil_port_rig()->states);
    return at;
}

const struct hil_walks HIL_WALKS = {longest, obey, advance, put_states};
