// The Uno R4, and the other boards of Arduino's Renesas core.
#include "HilFamily.h"

#ifdef ARDUINO_ARCH_RENESAS
#include <WDT.h>

// The watchdog's time can be set only once. It is rounded up, to 175 ms on an Uno R4.
void hil_family::startWatchdog()
{
    WDT.begin(WATCHDOG_MS);
}

void hil_family::feedWatchdog()
{
    WDT.refresh();
}

// An upload also starts with a bite of the watchdog, but it ends with a reset by software. Both
// flags stay set through later resets, until they are cleared.
bool hil_port_hung()
{
    bool hung = R_SYSTEM->RSTSR1_b.WDTRF && !R_SYSTEM->RSTSR1_b.SWRF;
    R_SYSTEM->RSTSR1_b.WDTRF = 0;
    R_SYSTEM->RSTSR1_b.SWRF = 0;
    return hung;
}

#ifdef HIL_PAGE_SIZE
#include <DataFlashBlockDevice.h>

static_assert(HIL_PAGE_SIZE == FLASH_BLOCK_SIZE && HIL_STORAGE_SIZE <= FLASH_TOTAL_SIZE,
              "This board's data flash is not an Uno R4's.");

// The pages are the data flash that the EEPROM library uses. That library erases and rewrites a
// whole page for each byte. The device must be left closed: once opened, it erases nothing.
void hil_family::readPage(uint8_t page, uint8_t *bytes)
{
    DataFlashBlockDevice::getInstance().read(bytes, page * HIL_PAGE_SIZE, HIL_PAGE_SIZE);
}

// A whole page could outlast the watchdog, so it goes in pieces. Interrupts run meanwhile.
bool hil_family::writePage(uint8_t page, const uint8_t *bytes)
{
    DataFlashBlockDevice &flash = DataFlashBlockDevice::getInstance();
    uint32_t start = page * HIL_PAGE_SIZE;
    uint8_t stored[64];
    feedWatchdog();
    if (flash.erase(start, HIL_PAGE_SIZE) != 0)
        return false;
    for (uint32_t at = 0; at < HIL_PAGE_SIZE; at += sizeof stored) {
        feedWatchdog();
        flash.program(bytes + at, start + at, sizeof stored);
        flash.read(stored, start + at, sizeof stored);
        if (memcmp(stored, bytes + at, sizeof stored) != 0)
            return false;
    }
    return true;
}
#endif
#endif
