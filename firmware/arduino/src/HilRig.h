// hil on an Arduino. This library supplies the link (Serial), the clock, the storage and the
// watchdog. The sketch supplies a hil_rig and its hooks: read the state, apply an input, and
// perhaps steer.
#ifndef HIL_RIG_LIBRARY_H
#define HIL_RIG_LIBRARY_H

#include "HilBoard.h"
#include "hil.h"

// A classic AVR keeps its controller in EEPROM. Any other board runs it from RAM, and three
// families also keep a copy in pages of flash.
#if defined(HIL_PICO)
#define HIL_PAGE_SIZE 4096
#elif defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_RENESAS_UNO)
#define HIL_PAGE_SIZE 1024
#endif

#if defined(HIL_AVR_CHIP) && !defined(HIL_PLAIN_ARDUINO)
#define HIL_CLASSIC_AVR
const uint32_t HIL_EEPROM_SIZE = E2END + 1;
const uint32_t HIL_STORAGE_SIZE = HIL_EEPROM_SIZE;
const uint32_t HIL_LATE_US = 100;
#else
const uint32_t HIL_STORAGE_SIZE = HIL_FOR_SIZE(2048, 8192);
const uint32_t HIL_LATE_US = 500; // Room for USB, or for an operating system's own tick.
#endif

#if defined(HIL_CLASSIC_AVR) || defined(HIL_PAGE_SIZE)
const bool HIL_STORAGE_LASTS = true;
#else
const bool HIL_STORAGE_LASTS = false;
#endif

// The compiler is not told which boot loader these boards have.
#if defined(HIL_AVR_CHIP) && !defined(HIL_NEW_BOOT_LOADER) && !defined(HIL_INSIDE_LIBRARY) &&     \
    (defined(ARDUINO_AVR_NANO) || defined(ARDUINO_AVR_PRO) || defined(ARDUINO_AVR_DUEMILANOVE) || \
     defined(ARDUINO_AVR_FIO) || defined(ARDUINO_AVR_LILYPAD) || defined(ARDUINO_AVR_BT) ||       \
     defined(ARDUINO_AVR_MEGA))
#error "This board may have the old boot loader, which never gets out of a watchdog reset. \
If yours has Optiboot, as a Nano does that uploads without Old Bootloader, put the line \
#define HIL_NEW_BOOT_LOADER above #include <HilRig.h>. If not, burn Optiboot first."
#endif

// An ESP32 with one core sleeps for 5 ms every 2 s, between two calls of loop(). So the sketch's
// loop() is linked under another name, and the library's own calls it without ever returning.
#if defined(ARDUINO_ARCH_ESP32) && CONFIG_FREERTOS_UNICORE && !defined(HIL_INSIDE_LIBRARY)
void loop() asm("hil_sketch_loop");
#endif

// Open Serial and start the core; then call hil_poll() in loop(). If `rig` breaks a rule of hil.h,
// this says so on Serial and never returns.
//
// It also starts the chip's watchdog: after about 0.15 s with no poll, a reset frees every pin.
void hilBegin(const hil_rig &rig);

#endif
