// For the emulated Uno, as if it had a Leonardo's USB. It drives the motor and feeds the watchdog.
// After 0.2 s the computer closes the port at 1200 baud, as it does to start an upload.
#include <util/delay.h>

#include "HilFamily.h"

static uint32_t ms;
Stream Serial;
uint32_t millis() { return ms; }
uint32_t Stream::baud() { return ms < 100 ? 115200 : 1200; }
bool Stream::dtr() { return ms < 200; }

int main()
{
    if (!hil_port_hung())
        PORTB = DDRB = _BV(PB0) | _BV(PB1);
    hil_family::startWatchdog();
    for (;; ms++) {
        hil_family::feedWatchdog();
        _delay_ms(1);
    }
}
