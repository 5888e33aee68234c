#define HIL_NEW_BOOT_LOADER // That is for the sketch to say.
#include "HilRig.h"

#ifdef SERIAL_RX_BUFFER_SIZE
static_assert(HIL_WINDOW < SERIAL_RX_BUFFER_SIZE, "Serial would overrun: lower HIL_WINDOW.");
#endif

static void complain()
{
    Serial.print(F("The sketch's hil_rig breaks a rule of hil.h.\r\n")); // println would take RAM.
    delay(500);
}

int hil_port_receive()
{
    return Serial.read();
}

#ifdef HIL_CLASSIC_AVR
#include <avr/eeprom.h>
#include <avr/wdt.h>

// The watchdog outlives the reset that it causes, and not every boot loader switches it off.
__attribute__((constructor)) static void calmWatchdog()
{
    MCUSR &= ~_BV(WDRF);
    wdt_disable();
}

void hilBegin(const hil_rig &rig)
{
    Serial.begin(115200);
    // Checking a table of 32 kB outlasts the usual time-out, and autostart drives straight after.
    wdt_enable(WDTO_1S);
    while (!hil_start(&rig)) {
        wdt_reset();
        complain();
    }
    wdt_enable(WDTO_120MS);
}

// Only so much is queued as leaves within HIL_GUARD_US, so sending never interrupts a tick.
bool hil_port_send(uint8_t byte)
{
    const int MOST_QUEUED = 8;
    return Serial.availableForWrite() >= SERIAL_TX_BUFFER_SIZE - MOST_QUEUED &&
           Serial.write(byte) == 1;
}

// Every poll comes here. A clock whose interrupt is masked or starved stands still, and then no
// time-out of the core would ever come. So only a clock that moves feeds the watchdog.
uint32_t hil_port_clock_us()
{
    static uint8_t fed;
    uint8_t now = millis();
    if (now != fed) {
        fed = now;
        wdt_reset();
    }
    return micros();
}

// A tick reads up to two hundred bytes, and a call of eeprom_read_byte would double their cost.
inline __attribute__((always_inline, used)) uint8_t hil_port_load(uint32_t address)
{
    eeprom_busy_wait();
    EEAR = address;
    EECR |= _BV(EERE);
    return EEDR;
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    eeprom_write_byte(reinterpret_cast<uint8_t *>(address), byte);
    eeprom_busy_wait();
    wdt_reset();
}
#else
static uint8_t storage[HIL_STORAGE_SIZE];

void hilBegin(const hil_rig &rig)
{
    Serial.begin(115200);
    while (!hil_start(&rig))
        complain();
}

// Not every core tells whether a write would wait. None does at less than the speed of the line.
bool hil_port_send(uint8_t byte)
{
    static uint32_t sentAt;
    uint32_t now = micros();
    if (now - sentAt < 95)
        return false;
    sentAt = now;
    return Serial.write(byte) == 1;
}

uint32_t hil_port_clock_us()
{
    return micros();
}

uint8_t hil_port_load(uint32_t address)
{
    return storage[address];
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    storage[address] = byte;
}
#endif
