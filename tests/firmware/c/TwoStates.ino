// The motor sketch's bridge and encoder under a controller of two states, which the test scripts.
// The motor turns all the while, so its interrupts take their share of each tick.
#include <HilRig.h>

#include "bridge.h"
#include "encoder.h"
#include "script.h"

#if __has_include("hil_table.h")
#include "hil_table.h"
#else
#define hil_table nullptr
#define HIL_TABLE_SIZE 0
#endif

const hil_rig RIG = {
    "two-states", "", 2, 1, {{-1, 1}, {-1, 1}}, {{-10, 10}}, {0}, 0.005, {0.005, 1}, 100,
    2000, 1000, 500, HIL_EEPROM_SIZE, true, hil_table, HIL_TABLE_SIZE,
};

void hil_port_read_state(float *x)
{
    static uint8_t next;
    digitalWrite(LED_BUILTIN, HIGH);
    x[0] = encoderCountsInWindow() * 1.5;
    memcpy_P(x, SCRIPT[next++], sizeof SCRIPT[0]);
}

void hil_port_apply_input(const float *u)
{
    bridgeDrive(u[0] * (1 / 12.0));
    digitalWrite(LED_BUILTIN, LOW);
}

bool hil_port_steer(const float *, const float *, bool, float *)
{
    return true;
}

void setup()
{
    pinMode(LED_BUILTIN, OUTPUT);
    bridgeBegin();
    encoderBegin();
    hilBegin(RIG);
}

void loop()
{
    hil_poll();
}
