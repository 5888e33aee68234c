// hil on an Arduino. This library supplies the link (Serial), the clock and the storage (EEPROM).
// The sketch supplies a hil_rig and three hooks: read the state, apply an input, and steer.
#ifndef HIL_RIG_LIBRARY_H
#define HIL_RIG_LIBRARY_H

#include <Arduino.h>

#include "hil.h"

const uint32_t HIL_EEPROM_SIZE = E2END + 1;

// Open Serial and start the core; then call hil_poll() in loop(). If `rig` breaks a rule of hil.h,
// this says so on Serial and never returns.
//
// It also starts the chip's watchdog: after 0.12 s with no poll, a reset releases every pin.
void hilBegin(const hil_rig &rig);

#endif
