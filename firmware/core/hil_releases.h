/* Rigs that fall over, and that a person holds up for each run. */
#ifndef HIL_RELEASES_H
#define HIL_RELEASES_H

#include "hil.h"

/* Under autostart, begin a run once the rig is held still near its set-point. */
void hil_releases_poll(uint32_t now);

#endif
