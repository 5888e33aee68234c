/* What the ordered requests do: STEP, BEGIN, CHUNK, COMMIT, RUN, PLAN and WALK. */
#ifndef HIL_ORDERS_H
#define HIL_ORDERS_H

#include "hil_link.h"
#include "hil_protocol.h"

/* Check the request and act on it. An accepted motion may still be under way on return. */
hil_answer hil_obey(const hil_request *request);

#endif
