/* The core's time is hil_clock_us, which hil.h declares. */
#ifndef HIL_CLOCK_H
#define HIL_CLOCK_H

#include "hil.h"

/* How often the port's clock has been set back for good, since this was last cleared. */
extern uint8_t hil_clock_steps_back;

#endif
