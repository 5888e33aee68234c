/* The core's time. It is the port's clock with every step back taken out, so that the difference
 * of two times is right across a wrap, and is never negative. */
#include "hil_clock.h"

uint8_t hil_clock_steps_back;

static uint32_t latest, lost; /* `lost` is the sum of the lasting steps back. */
static bool behind;

/* One reading that is behind is a glitch, and is passed over. After two, the clock has been set
 * back for good, and time goes on from there. */
uint32_t hil_clock_us(void)
{
    uint32_t now = hil_port_clock_us() + lost;
    if (now - latest < 0x80000000UL) {
        behind = false;
        latest = now;
        return now;
    }
    if (behind) {
        lost += latest - now;
        hil_clock_steps_back++;
    }
    behind = !behind;
    return latest;
}
