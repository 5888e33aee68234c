// The watchdogs of the families that need nothing else.
#include "HilFamily.h"

#if defined(HIL_AVR_CHIP) || defined(HIL_PICO) || defined(ARDUINO_ARCH_ESP32) || \
    defined(ARDUINO_ARCH_RENESAS) || defined(ARDUINO_ARCH_SAMD) || defined(ARDUINO_ARCH_STM32)
// Each of these has a file of its own.

#elif defined(ARDUINO_ARCH_MEGAAVR) // Nano Every and Uno WiFi Rev2
void hil_family::startWatchdog()
{
    _PROTECTED_WRITE(WDT.CTRLA, WDT_PERIOD_128CLK_gc);
}

void hil_family::feedWatchdog()
{
    asm volatile("wdr");
}

#elif defined(TEENSYDUINO) && defined(__IMXRT1062__) // Teensy 4, at its shortest time of 0.5 s
void hil_family::startWatchdog()
{
    CCM_CCGR3 |= CCM_CCGR3_WDOG1(CCM_CCGR_ON);
    WDOG1_WMCR = 0;
    WDOG1_WCR = WDOG_WCR_WT(0) | WDOG_WCR_WDA | WDOG_WCR_SRS | WDOG_WCR_WDE;
}

void hil_family::feedWatchdog()
{
    WDOG1_WSR = 0x5555;
    WDOG1_WSR = 0xAAAA;
}

#elif defined(TEENSYDUINO) && defined(KINETISK) // Teensy 3, whose keys must come in quick pairs
void hil_family::startWatchdog()
{
    noInterrupts();
    WDOG_UNLOCK = WDOG_UNLOCK_SEQ1;
    WDOG_UNLOCK = WDOG_UNLOCK_SEQ2;
    delayMicroseconds(1);
    WDOG_TOVALH = 0;
    WDOG_TOVALL = WATCHDOG_MS;
    WDOG_PRESC = 0;
    WDOG_STCTRLH = WDOG_STCTRLH_ALLOWUPDATE | WDOG_STCTRLH_WDOGEN;
    interrupts();
}

void hil_family::feedWatchdog()
{
    noInterrupts();
    WDOG_REFRESH = 0xA602;
    WDOG_REFRESH = 0xB480;
    interrupts();
}

#elif defined(ARDUINO_ARCH_SAM) // Due
// The core's own version switches the watchdog off, and it can be set only once.
HIL_DEFAULT void watchdogSetup() {}

void hil_family::startWatchdog()
{
    watchdogEnable(WATCHDOG_MS);
}

void hil_family::feedWatchdog()
{
    watchdogReset();
}

#elif defined(ARDUINO_ARCH_MBED) && DEVICE_WATCHDOG // Nano 33 BLE, Giga, Portenta, and some RP2040s
#include <mbed.h>

void hil_family::startWatchdog()
{
    mbed::Watchdog::get_instance().start(WATCHDOG_MS);
}

void hil_family::feedWatchdog()
{
    mbed::Watchdog::get_instance().kick();
}

#else
#pragma message "HilRig knows no watchdog for this board. If the sketch hangs, the drive stays on."
void hil_family::startWatchdog() {}
void hil_family::feedWatchdog() {}
#endif
