/* Answers requests, so that an ordered one acts once however often it comes. */
#ifndef HIL_SESSION_H
#define HIL_SESSION_H

#include "hil_link.h"

void hil_session_reset(void);

/* Queue the one reply that is due, if any: to a motion that has ended, or to a new request. */
void hil_session_serve(uint32_t uptime_ms);

/* End a placement, a step or a walk whose host has fallen silent. */
void hil_session_watch(uint32_t now);

#endif
