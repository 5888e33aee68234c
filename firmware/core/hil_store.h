/* Downloads, and what outlives a reset: the image, and the wish to start it unasked. */
#ifndef HIL_STORE_H
#define HIL_STORE_H

#include "hil.h"
#include "hil_protocol.h"

/* Make the compiled-in or the stored image active, if it passes every check. */
void hil_store_load(void);

uint32_t hil_store_capacity(void);
hil_answer hil_store_begin(uint32_t length);
hil_answer hil_store_chunk(uint32_t offset, const uint8_t *bytes, uint8_t count);
hil_answer hil_store_commit(void);
void hil_store_abandon(void);

bool hil_store_can_autostart(void);
bool hil_store_autostarts(void);

/* False if the storage would not take it. */
bool hil_store_set_autostart(bool wanted);

#endif
