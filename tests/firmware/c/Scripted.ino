// The motor sketch's bridge and encoder under any controller, with states that a test scripts.
// The motor turns all the while, so its interrupts take their share of each tick.
#include <HilRig.h>

#include <HilEncoder.h>

#include "settings.h"

HilBridge<DRIVER, PWM_1, PWM_2, DIRECTION_1, DIRECTION_2> bridge;
HilEncoder<Motor, ENCODER_A, ENCODER_B> encoder;
HIL_ATTACH_ENCODER(encoder)

// tests/support/scripted_uno.py writes over this in the built file, so one build serves all tests.
// It holds a Plan, then 256 states, then any image.
const uint8_t CASE[12032] PROGMEM = "the case goes here";

enum Trouble : uint8_t { NONE, HANG, STOP_THE_CLOCK };

struct Plan {
    uint8_t states, inputs;
    Trouble trouble; // It comes after 0.1 s of driving.
    uint16_t imageSize;
} plan;

const uint8_t *const SCRIPT = CASE + sizeof plan;

hil_rig rig = {
    "scripted", "", 0, 0, {}, {{-10, 10}, {-10, 10}}, {0}, 0.005, {0.005, 1}, 100,
    0, 0, 500, HIL_EEPROM_SIZE, true, nullptr, 0, nullptr, nullptr, nullptr, nullptr,
    nullptr, nullptr, nullptr,
};

uint8_t drives;
bool measured;

const hil_rig *hil_port_rig()
{
    return &rig;
}

void hil_port_read_state(float *x)
{
    static uint8_t next;
    measured = true;
    hilSync(HIGH);
    x[0] = encoder.speed();
    uint8_t size = plan.states * sizeof *x;
    memcpy_P(x, SCRIPT + next++ * size, size);
}

void hil_port_apply_input(const float *u)
{
    bridge.drive(u[0] * (1 / 12.0));
    hilSync(LOW);
    drives += u[0] != 0;
}

bool hil_port_steer(const float *, const float *, bool, float *)
{
    return true;
}

void setup()
{
    memcpy_P(&plan, CASE, sizeof plan);
    rig.states = plan.states;
    rig.inputs = plan.inputs;
    if (plan.imageSize) {
        rig.table = SCRIPT + 256 * plan.states * sizeof(float);
        rig.table_size = plan.imageSize;
    }
    hilSyncBegin();
    bridge.begin();
    encoder.begin();
    hilBegin(rig);
}

void loop()
{
    measured = false;
    uint32_t began = micros();
    hil_poll();
    // The longest turn of the link, in µs. Nothing is placed here, so IDENTIFY can carry it.
    uint32_t took = micros() - began;
    if (!measured && took > rig.place_ms)
        rig.place_ms = took;
    if (plan.trouble == NONE || drives < 21)
        return;
    noInterrupts();
    while (plan.trouble == HANG)
        interrupts();
}
