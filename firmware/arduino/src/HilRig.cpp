// The link, the clock and the storage, as far as all families of boards share them.
#include "HilFamily.h"

#ifdef SERIAL_RX_BUFFER_SIZE
static_assert(HIL_WINDOW < SERIAL_RX_BUFFER_SIZE, "Serial would overrun: lower HIL_WINDOW.");
#endif

int hil_port_receive()
{
    return Serial.read();
}

// A classic AVR has its own versions of the rest, which take less flash and time.
#ifndef HIL_CLASSIC_AVR
static uint8_t storage[HIL_STORAGE_SIZE];
static bool watched;

#ifdef HIL_PAGE_SIZE
static const uint8_t PAGES = HIL_STORAGE_SIZE / HIL_PAGE_SIZE;
static bool lasts, changed[PAGES];

// A sketch that has other uses for this flash keeps it, by saying that storage does not last.
static void readPages(const hil_rig &rig)
{
    lasts = rig.storage_lasts;
    for (uint8_t page = 0; lasts && page < PAGES; page++)
        hil_family::readPage(page, storage + page * HIL_PAGE_SIZE);
}

// The first page has the marks that vouch for the others, so it goes last.
bool hil_port_flush()
{
    for (uint8_t page = PAGES; lasts && page--;) {
        if (changed[page] && !hil_family::writePage(page, storage + page * HIL_PAGE_SIZE))
            return false;
        changed[page] = false;
    }
    return true;
}
#endif

void hilBegin(const hil_rig &rig)
{
    Serial.begin(115200);
#ifdef HIL_PAGE_SIZE
    readPages(rig);
#endif
    if (!hil_start(&rig))
        hilRefuse(F("The sketch's hil_rig breaks a rule of hil.h.\r\n"));
    hil_family::startWatchdog();
    watched = true;
}

HIL_DEFAULT bool hil_family::serialIsBusy()
{
    return false;
}

// Over USB, a write to a full queue waits for a host that may never read. A core that has never
// reported any room has a plain UART, which does not wait at less than the speed of the line.
bool hil_port_send(uint8_t byte)
{
    static uint32_t sentAt;
    static bool reportsRoom;
    uint32_t now = hil_clock_us();
    if (now - sentAt < 95)
        return false;
    bool hasRoom = Serial.availableForWrite() > 0;
    reportsRoom |= hasRoom;
    if ((reportsRoom && !hasRoom) || hil_family::serialIsBusy())
        return false;
    sentAt = now;
    return Serial.write(byte) == 1;
}

// Only a clock that moves feeds the watchdog, since no time-out of the core would come without it.
// Some watchdogs take milliseconds to swallow a feed, and miss the next one meanwhile.
uint32_t hil_port_clock_us()
{
    static uint8_t fed;
    uint8_t now = millis() / 8;
    if (watched && now != fed) {
        fed = now;
        hil_family::feedWatchdog();
    }
    return micros();
}

uint8_t hil_port_load(uint32_t address)
{
    return storage[address];
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    storage[address] = byte;
#ifdef HIL_PAGE_SIZE
    changed[address / HIL_PAGE_SIZE] = true;
#endif
}
#endif
