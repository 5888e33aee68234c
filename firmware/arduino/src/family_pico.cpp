// The RP2040 and RP2350, with the core arduino-pico.
#include "HilFamily.h"

#ifdef HIL_PICO
#include <hardware/flash.h>
#include <hardware/watchdog.h>

extern "C" uint8_t _FS_start, __flash_binary_end;

// The core's EEPROM is a single sector, and may hold the sketch's own data. So the pages are the
// last sectors of the room for the sketch, which an upload leaves alone.
static uintptr_t addressOf(uint8_t page)
{
    return (uintptr_t)&_FS_start - HIL_STORAGE_SIZE + page * HIL_PAGE_SIZE;
}

void hil_family::readPage(uint8_t page, uint8_t *bytes)
{
    memcpy(bytes, (const void *)addressOf(page), HIL_PAGE_SIZE);
}

// Nothing can run from flash meanwhile, so interrupts wait: for 50 ms or so, and at worst 0.45 s.
bool hil_family::writePage(uint8_t page, const uint8_t *bytes)
{
    uintptr_t address = addressOf(page);
    if (address < (uintptr_t)&__flash_binary_end)
        return false;
    rp2040.wdt_begin(1000);
#ifndef __FREERTOS
    noInterrupts();
#endif
    rp2040.idleOtherCore();
    flash_range_erase(address - XIP_BASE, HIL_PAGE_SIZE);
    flash_range_program(address - XIP_BASE, bytes, HIL_PAGE_SIZE);
    rp2040.resumeOtherCore();
#ifndef __FREERTOS
    interrupts();
#endif
    startWatchdog();
    return memcmp((const void *)address, bytes, HIL_PAGE_SIZE) == 0;
}

void hil_family::startWatchdog()
{
    rp2040.wdt_begin(WATCHDOG_MS);
}

void hil_family::feedWatchdog()
{
    rp2040.wdt_reset();
}

bool hil_port_hung()
{
    return watchdog_enable_caused_reboot();
}
#endif
