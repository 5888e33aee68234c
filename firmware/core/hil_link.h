/* Frames in and out, without ever waiting. */
#ifndef HIL_LINK_H
#define HIL_LINK_H

#include "hil.h"

typedef struct {
    uint8_t type, size;
    uint32_t seq;
    const uint8_t *payload; /* Valid until the next hil_link_receive. */
} hil_request;

void hil_link_reset(void);

/* Read what has come, up to the end of one frame. True if that is a sound request. */
bool hil_link_receive(hil_request *request);

/* Where to write the payload of the next reply: HIL_REPLY_BYTES of room. */
uint8_t *hil_link_payload(void);

/* Queue the reply whose payload ends at `end`. The previous one must have left. */
void hil_link_reply(uint8_t type, uint32_t seq, uint8_t *end);

/* Send a little more of the queued reply. False if there is none. */
bool hil_link_send(uint32_t now);

#endif
