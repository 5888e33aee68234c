// The SAMD21 and SAMD51: Zero, MKR, Nano 33 IoT and their like.
#include "HilFamily.h"

#ifdef ARDUINO_ARCH_SAMD
// The watchdog counts 256 cycles of about 1 kHz. A write while it is busy would stall the chip.
#ifdef __SAMD51__
void hil_family::startWatchdog()
{
    WDT->CONFIG.reg = WDT_CONFIG_PER_CYC256;
    WDT->CTRLA.reg = WDT_CTRLA_ENABLE;
}

void hil_family::feedWatchdog()
{
    if (!WDT->SYNCBUSY.reg)
        WDT->CLEAR.reg = WDT_CLEAR_CLEAR_KEY;
}

bool hil_port_hung()
{
    return RSTC->RCAUSE.reg & RSTC_RCAUSE_WDT;
}
#else
void hil_family::startWatchdog()
{
    const uint8_t GENERATOR = 5; // The core uses 0, 1 and 3, and its clock libraries 2.
    GCLK->GENDIV.reg = GCLK_GENDIV_ID(GENERATOR) | GCLK_GENDIV_DIV(32);
    GCLK->GENCTRL.reg =
        GCLK_GENCTRL_ID(GENERATOR) | GCLK_GENCTRL_SRC_OSCULP32K | GCLK_GENCTRL_GENEN;
    while (GCLK->STATUS.bit.SYNCBUSY) {
    }
    GCLK->CLKCTRL.reg = GCLK_CLKCTRL_ID_WDT | GCLK_CLKCTRL_GEN(GENERATOR) | GCLK_CLKCTRL_CLKEN;
    WDT->CONFIG.reg = WDT_CONFIG_PER_256;
    WDT->CTRL.reg = WDT_CTRL_ENABLE;
}

void hil_family::feedWatchdog()
{
    if (!WDT->STATUS.bit.SYNCBUSY)
        WDT->CLEAR.reg = WDT_CLEAR_CLEAR_KEY;
}

bool hil_port_hung()
{
    return PM->RCAUSE.reg & PM_RCAUSE_WDT;
}
#endif

// The core's USB always reports room, and then waits up to 70 ms for the host to fetch the last
// packet. It keeps the number of its endpoint to itself, so this looks at each one for bulk data.
bool hil_family::serialIsBusy()
{
#if defined(SERIAL_PORT_USBVIRTUAL) && !defined(USE_TINYUSB)
    const uint8_t BULK_IN = 3;
    if ((void *)&Serial != (void *)&SERIAL_PORT_USBVIRTUAL)
        return false;
    for (auto &endpoint : USB->DEVICE.DeviceEndpoint)
        if (endpoint.EPCFG.bit.EPTYPE1 == BULK_IN && endpoint.EPSTATUS.bit.BK1RDY)
            return true;
#endif
    return false;
}
#endif
