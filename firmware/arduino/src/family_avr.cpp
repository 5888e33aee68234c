// The classic AVRs: Uno, Nano, Mega, Leonardo and their like.
#include "HilFamily.h"

#ifdef HIL_AVR_CHIP
#include <avr/eeprom.h>
#include <avr/wdt.h>

// The count behind millis(). A core that has none makes a hang look like any other reset.
extern "C" volatile unsigned long timer0_millis __attribute__((weak));

static uint32_t fedAt HIL_KEPT;
static bool hung HIL_KEPT;

// Most boot loaders clear the cause of a reset. But unless a hang masked the interrupts, millis()
// ran on for one time-out after the last feed, and that still shows in RAM.
static HIL_APART void noteReset()
{
    uint32_t unfed = timer0_millis - fedAt;
    hung = (MCUSR & (_BV(WDRF) | _BV(EXTRF))) == _BV(WDRF) || (100 <= unfed && unfed <= 170);
    fedAt = 0x80000000;
    // The watchdog outlives the reset that it causes, and not every boot loader switches it off.
    MCUSR = MCUSR & ~_BV(WDRF);
    wdt_disable();
}

// This runs before start-up clears RAM.
__attribute__((naked, used, section(".init3"))) static void beforeStartUp()
{
    asm volatile("%~call %x0" ::"i"(noteReset));
}

bool hil_port_hung()
{
    return hung;
}

void hil_family::startWatchdog()
{
    wdt_enable(WDTO_120MS);
}

void hil_family::feedWatchdog()
{
#ifdef USBCON
    // An upload closes the port at 1200 baud, and then waits for the watchdog to reset the board.
    if (Serial.baud() == 1200 && !Serial.dtr())
        return;
#endif
    if (_WD_CONTROL_REG & _BV(WDE))
        fedAt = millis();
    wdt_reset();
}

#ifdef HIL_CLASSIC_AVR
void hilBegin(const hil_rig &rig)
{
    Serial.begin(115200);
    // Checking a table of 32 kB outlasts the usual time-out, and autostart drives straight after.
    wdt_enable(WDTO_1S);
    if (!hil_start(&rig)) {
        wdt_disable();
        hilRefuse(F("The sketch's hil_rig breaks a rule of hil.h.\r\n"));
    }
    hil_family::startWatchdog();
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
    if ((uint8_t)millis() != (uint8_t)fedAt)
        hil_family::feedWatchdog();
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
    hil_family::feedWatchdog();
}
#endif
#endif
