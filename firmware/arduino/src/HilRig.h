// hil on an Arduino. This library supplies the link (Serial), the clock and the storage.
// The sketch supplies a hil_rig and its hooks: read the state, apply an input, and perhaps steer.
#ifndef HIL_RIG_LIBRARY_H
#define HIL_RIG_LIBRARY_H

#include <Arduino.h>

#include "hil.h"

// A classic AVR keeps its controller in EEPROM, and has its watchdog started. Any other board gets
// plain Arduino calls, and keeps the controller in RAM.
#if defined(__AVR__) && defined(EEAR) && defined(MCUSR) && !defined(HIL_PLAIN_ARDUINO)
#define HIL_CLASSIC_AVR
const uint32_t HIL_EEPROM_SIZE = E2END + 1;
const uint32_t HIL_STORAGE_SIZE = HIL_EEPROM_SIZE;
const bool HIL_STORAGE_LASTS = true;
const uint32_t HIL_LATE_US = 100;
#else
const uint32_t HIL_STORAGE_SIZE = HIL_FOR_SIZE(2048, 8192);
const bool HIL_STORAGE_LASTS = false;
const uint32_t HIL_LATE_US = 500; // Room for USB, or for an operating system's own tick.
#endif

// The compiler is not told which boot loader these boards have.
#if defined(HIL_CLASSIC_AVR) && !defined(HIL_NEW_BOOT_LOADER) &&                                  \
    (defined(ARDUINO_AVR_NANO) || defined(ARDUINO_AVR_PRO) || defined(ARDUINO_AVR_DUEMILANOVE) || \
     defined(ARDUINO_AVR_FIO) || defined(ARDUINO_AVR_LILYPAD) || defined(ARDUINO_AVR_BT) ||       \
     defined(ARDUINO_AVR_MEGA))
#error "This board may have the old boot loader, which never gets out of a watchdog reset. \
If yours has Optiboot, as a Nano does that uploads without Old Bootloader, put the line \
#define HIL_NEW_BOOT_LOADER above #include <HilRig.h>. If not, burn Optiboot first."
#endif

// Open Serial and start the core; then call hil_poll() in loop(). If `rig` breaks a rule of hil.h,
// this says so on Serial and never returns.
//
// On a classic AVR it also starts the watchdog: after 0.12 s with no poll, a reset frees every pin.
void hilBegin(const hil_rig &rig);

#endif
