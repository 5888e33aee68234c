// The STM32, with the core STM32duino.
#include "HilFamily.h"

#ifdef ARDUINO_ARCH_STM32
#include <IWatchdog.h>

void hil_family::startWatchdog()
{
    IWatchdog.begin(1000 * WATCHDOG_MS);
}

void hil_family::feedWatchdog()
{
    IWatchdog.reload();
}

bool hil_port_hung()
{
    return IWatchdog.isReset(true);
}
#endif
