#include "hil_link.h"

#include "hil_bytes.h"
#include "hil_protocol.h"

#define HEAD 5 /* type and seq */
#define CRC 4
#define BYTES_PER_TURN 16
#define STALLED_US 50000UL

static struct {
    uint8_t bytes[HIL_WINDOW - 2];
    uint8_t size;
    bool too_long;
} in;

static struct {
    uint8_t bytes[2 + HEAD + HIL_REPLY_BYTES + CRC + 1];
    uint8_t size, sent;
    uint32_t moved_at;
} out;

void hil_link_reset(void)
{
    in.size = out.size = out.sent = 0;
    in.too_long = false;
}

/* Undo COBS in place; the body then starts at bytes[1]. No frame has room for a run of 254. */
static bool restore_zeros(uint8_t *bytes, uint8_t size)
{
    uint16_t at = 0;
    while (at < size) {
        uint8_t piece = bytes[at];
        bytes[at] = 0;
        at += piece;
    }
    return at == size;
}

static bool parse(uint8_t size, hil_request *request)
{
    if (size < 1 + HEAD + CRC || !restore_zeros(in.bytes, size))
        return false;
    const uint8_t *body = in.bytes + 1;
    uint8_t checked = size - 1 - CRC;
    if (body[0] >= HIL_REPLY || hil_crc(body, checked) != hil_get_u32(body + checked))
        return false;
    request->type = body[0];
    request->seq = hil_get_u32(body + 1);
    request->payload = body + HEAD;
    request->size = checked - HEAD;
    return true;
}

bool hil_link_receive(hil_request *request)
{
    for (uint8_t turn = 0; turn < BYTES_PER_TURN; turn++) {
        int byte = hil_port_receive();
        if (byte < 0)
            break;
        if (byte == 0) {
            uint8_t size = in.too_long ? 0 : in.size;
            in.size = 0;
            in.too_long = false;
            return parse(size, request);
        }
        if (in.size < sizeof in.bytes)
            in.bytes[in.size++] = (uint8_t)byte;
        else
            in.too_long = true;
    }
    return false;
}

uint8_t *hil_link_payload(void)
{
    return out.bytes + 2 + HEAD;
}

void hil_link_reply(uint8_t type, uint32_t seq, uint8_t *end)
{
    uint8_t *body = out.bytes + 2;
    body[0] = type;
    hil_put_u32(body + 1, seq);
    end = hil_put_u32(end, hil_crc(body, (uint8_t)(end - body)));

    /* COBS in place: each zero, and the byte before the body, becomes the distance to the next. */
    uint8_t *zero = body - 1;
    *end = 0;
    for (uint8_t *at = body; at <= end; at++) {
        if (*at == 0) {
            *zero = (uint8_t)(at - zero);
            zero = at;
        }
    }
    out.size = (uint8_t)(end + 1 - out.bytes);
    out.sent = 0;
    out.moved_at = hil_clock_us();
}

bool hil_link_send(uint32_t now)
{
    if (out.sent == out.size)
        return false;
    for (uint8_t turn = 0; turn < BYTES_PER_TURN && out.sent < out.size; turn++) {
        if (!hil_port_send(out.bytes[out.sent]))
            break;
        out.sent++;
        out.moved_at = now;
    }
    /* Requests wait for a reply to leave, and a host that does not read must not hold up a STOP. */
    if (now - out.moved_at > STALLED_US)
        out.sent = out.size;
    return true;
}
