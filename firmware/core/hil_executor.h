/* One decision of the active image. adapters/image/executor.py does the same, bit for bit. */
#ifndef HIL_EXECUTOR_H
#define HIL_EXECUTOR_H

#include "hil_protocol.h"

/* Forget the tracked cell, the previous input and any fault. */
void hil_executor_reset(void);

/* Decide on the state `x`. Sets the input `u`, and `value` to the last W computed, or 0. */
hil_outcome hil_executor_tick(const float *x, float *u, float *value);

#endif
