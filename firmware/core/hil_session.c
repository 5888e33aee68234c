#include "hil_session.h"

#include "hil_bytes.h"
#include "hil_law.h"
#include "hil_motion.h"
#include "hil_orders.h"
#include "hil_reports.h"
#include "hil_resets.h"
#include "hil_rig.h"
#include "hil_shield.h"
#include "hil_store.h"
#include "hil_trace.h"
#include "hil_walk.h"

enum { NONE, OPEN, STOPPED };
static uint8_t session;
static uint32_t heard_at;

/* The latest ordered request: enough to write its reply again. */
static struct {
    uint32_t seq, length; /* `length` is what a BEGIN asked for. */
    uint8_t type, cause, answer;
    bool under_way;
} last;

void hil_session_reset(void)
{
    session = NONE;
    last.under_way = false;
}

static void refuse(uint32_t seq, hil_answer answer)
{
    uint8_t *at = hil_link_payload();
    bool sizes = answer == HIL_TOO_LARGE;
    *at++ = (uint8_t)answer;
    at = hil_put_u32(at, sizes ? last.length : answer == HIL_BUSY ? hil_motion.finished : 0);
    at = hil_put_u32(at, sizes ? hil_store_capacity() : answer == HIL_FAILED ? last.cause : 0);
    hil_link_reply(HIL_REFUSAL, seq, at);
}

static void reply_to_last(void)
{
    uint8_t *at = hil_link_payload();
    if (last.answer != HIL_ACCEPTED) {
        refuse(last.seq, last.answer);
        return;
    }
    if (last.type == HIL_STEP)
        at = hil_put_bytes(at, hil_motion.records,
                           hil_motion.finished * (1 + 8 * hil_port_rig()->states));
    if (last.type == HIL_WALK)
        at = hil_port_rig()->walks->put_states(at);
    hil_link_reply(last.type | HIL_REPLY, last.seq, at);
}

/* The rig first: clearing autostart may wait for storage. */
static void stop(void)
{
    hil_motion_end(HIL_END_STOPPED);
    hil_store_set_autostart(false);
    hil_resets_acknowledge();
    last.under_way = false;
    if (session == OPEN)
        session = STOPPED;
}

static hil_answer open_session(const hil_request *request)
{
    const hil_rig *rig = hil_port_rig();
    float values[1 + HIL_MAX_INPUTS];
    if (request->size != 4 * (1 + rig->inputs))
        return HIL_MALFORMED;
    hil_get_floats(request->payload, values, 1 + rig->inputs);
    if (!hil_within(values, &rig->periods, 1))
        return HIL_BAD_PERIOD;
    if (!hil_within(values + 1, rig->input_limits, rig->inputs))
        return HIL_OUT_OF_LIMITS;
    hil_plant.period = values[0];
    hil_set_safe_input(values + 1);
    stop();
    hil_store_abandon();
    session = OPEN;
    last.seq = request->seq;
    last.type = HIL_OPEN;
    last.answer = HIL_ACCEPTED;
    return HIL_ACCEPTED;
}

static void answer_ordered(const hil_request *request)
{
    uint32_t seq = request->seq;
    if (session == NONE || seq - last.seq > 1) {
        refuse(seq, HIL_NO_SESSION);
    } else if (session == STOPPED) {
        refuse(seq, HIL_STOPPED);
    } else if (last.under_way) {
        refuse(seq, HIL_BUSY);
    } else if (seq == last.seq) {
        reply_to_last();
    } else if (request->type == HIL_POLL) {
        refuse(seq, HIL_MISSED);
    } else {
        last.seq = seq;
        last.type = request->type;
        last.length = hil_get_u32(request->payload); /* The checksum follows a shorter payload. */
        last.cause = HIL_ORIGIN;
        last.answer = hil_resets_origin_lost() ? HIL_FAILED : hil_obey(request);
        last.under_way = hil_motion.mode == HIL_MOVING;
        if (!last.under_way)
            reply_to_last();
    }
}

/* The settings are a law's while that is the active image, and else those behind the shield. */
static hil_answer set(const uint8_t *payload, uint8_t size, uint8_t **at)
{
    const hil_rig *rig = hil_port_rig();
    bool shielding = hil_motion.mode == HIL_CONTROLLING && hil_image.shields;
    if (hil_image.length && hil_image.has_law)
        return rig->law->set(payload, size, hil_trace.ticks, at);
    if (rig->shield)
        return rig->shield->set(payload, size, shielding, at);
    if (!rig->law)
        return HIL_UNSUPPORTED;
    return size == 1 ? HIL_ACCEPTED : HIL_MALFORMED;
}

static void answer_free(const hil_request *request, uint32_t uptime_ms)
{
    uint8_t *at = hil_link_payload();
    const struct hil_shield *shield = hil_port_rig()->shield;
    bool ticks = request->type == HIL_TELEMETRY || request->type == HIL_WANTED;
    hil_answer answer = HIL_ACCEPTED;
    if (request->type == HIL_OPEN) {
        answer = open_session(request);
    } else if (request->type == HIL_SET) {
        answer = set(request->payload, request->size, &at);
    } else if (request->type < HIL_IDENTIFY || request->type > (shield ? HIL_WANTED : HIL_POLL)) {
        answer = HIL_UNSUPPORTED;
    } else if (request->size != (ticks ? 4 : 0)) {
        answer = HIL_MALFORMED;
    } else if (request->type == HIL_IDENTIFY) {
        at = hil_put_identity(at);
    } else if (request->type == HIL_STATUS) {
        if (hil_motion.mode == HIL_IDLE) {
            hil_measure();
            hil_apply(hil_plant.safe);
        }
        at = hil_put_status(at, uptime_ms);
    } else if (ticks) {
        at = hil_put_telemetry(at, hil_get_u32(request->payload), request->type == HIL_WANTED);
    } else {
        stop();
    }
    if (answer == HIL_ACCEPTED)
        hil_link_reply(request->type | HIL_REPLY, request->seq, at);
    else
        refuse(request->seq, answer);
}

void hil_session_serve(uint32_t uptime_ms)
{
    hil_request request;
    if (last.under_way && hil_motion.mode != HIL_MOVING) {
        last.under_way = false;
        bool never_ran = last.type == HIL_RUN && !hil_motion.run_started;
        if (never_ran) {
            last.answer = HIL_NOT_REACHED;
            hil_store_set_autostart(false);
        }
        if (hil_motion.ending == HIL_END_FAILURE && (never_ran || last.type != HIL_RUN)) {
            last.answer = HIL_FAILED;
            last.cause = hil_motion.cause;
        }
        reply_to_last();
    } else if (hil_link_receive(&request)) {
        uint8_t last_type = hil_port_rig()->walks ? HIL_WALK : HIL_RUN;
        if ((request.type >= HIL_STEP && request.type <= last_type) ||
            (request.type == HIL_POLL && request.size == 0))
            answer_ordered(&request);
        else
            answer_free(&request, uptime_ms);
        heard_at = hil_clock_us(); /* Time spent on storage is no silence of the host's. */
    }
}

void hil_session_watch(uint32_t now)
{
    if (hil_motion_needs_host() && now - heard_at >= hil_port_rig()->watchdog_ms * 1000UL)
        hil_motion_end(HIL_END_HOST_SILENT);
}
