// A DC motor for hil, on an Uno or a Mega. The state is speed in rad/s, the input drive in V.
//
//                       Uno   Mega
//   H-bridge PWM          9     11   Add 10 kΩ to ground, so that the motor is off during a reset.
//   H-bridge direction    8      8   High must give a positive speed. If not, swap A and B.
//   Encoder A             2      2
//   Encoder B             3      3
//   Sync, for a scope    13     13   High from each measurement until the input is applied.
#include <HilRig.h>

#include "bridge.h"
#include "encoder.h"

// A table that is too large for EEPROM: save the exported header beside this file.
#if __has_include("hil_table.h")
#include "hil_table.h"
#else
#define hil_table nullptr
#define HIL_TABLE_SIZE 0
#endif

// The emulated bench has a name of its own, so that no real motor takes its samples or controller.
#ifdef EMULATED_BENCH
const char MODEL[] = "emulated-motor";
#else
const char MODEL[] = "arduino-motor";
#endif

// Set these for your rig. Change UNIT with the motor, its load or its supply.
const char UNIT[] = "1";
constexpr float SUPPLY = 12;            // V
constexpr float MOST_DRIVE = 10;        // V
constexpr float MOST_SPEED = 200;       // rad/s
constexpr float COUNTS_PER_TURN = 2048; // Four for each line of the disc.

static_assert(MOST_DRIVE <= SUPPLY, "The bridge can't give more than its supply.");
static_assert(MOST_SPEED * COUNTS_PER_TURN / TWO_PI <= ENCODER_MOST_COUNTS_PER_SECOND,
              "The encoder would lose counts. Lower MOST_SPEED, or use a coarser disc.");

// The loop that brings the motor to each start. It affects how long sampling takes, not the proof.
const uint32_t STEER_US = 2000;
const float GAIN = 0.4;         // V per rad/s
const float INTEGRAL_RATE = 25; // 1/s
const float CLOSE_ENOUGH = 2;   // rad/s; more than one step of the speed estimate
const uint8_t TURNS_TO_SETTLE = 3;

const hil_rig RIG = {
    .model = MODEL,
    .serial = UNIT,
    .states = 1,
    .inputs = 1,
    .state_limits = {{-MOST_SPEED, MOST_SPEED}},
    .input_limits = {{-MOST_DRIVE, MOST_DRIVE}},
    .safe_input = {0},
    .period = 0.02,
    .periods = {0.005, 1},
    .late_us = 100,
    .steer_us = STEER_US,
    .place_ms = 1000,
    .watchdog_ms = 500,
    .storage_size = HIL_EEPROM_SIZE,
    .storage_lasts = true,
    .table = hil_table,
    .table_size = HIL_TABLE_SIZE,
    .memory = &HIL_MEMORY,
    .walks = &HIL_WALKS,
    .names = "speed:rad/s,drive:V",
};

void hil_port_read_state(float *x)
{
    digitalWrite(LED_BUILTIN, HIGH);
    x[0] = encoderCountsInWindow() * (TWO_PI / COUNTS_PER_TURN / ENCODER_WINDOW);
}

void hil_port_apply_input(const float *u)
{
    bridgeDrive(u[0] * (1 / SUPPLY));
    digitalWrite(LED_BUILTIN, LOW);
}

bool hil_port_steer(const float *target, const float *x, bool first, float *u)
{
    static float integral;
    static uint8_t settled;
    if (first)
        settled = 0;
    float error = target[0] - x[0];
    u[0] = GAIN * error + integral;
    if (fabs(u[0]) < MOST_DRIVE)
        integral += GAIN * INTEGRAL_RATE * STEER_US * 1e-6 * error;
    // With A and B swapped the loop runs away. Whichever way it is wired, a motor slows at 0 V.
    if (fabs(x[0]) > MOST_SPEED + CLOSE_ENOUGH)
        u[0] = 0;
    settled = fabs(error) <= CLOSE_ENOUGH ? settled + 1 : 0;
    return settled >= TURNS_TO_SETTLE;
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
    // Anything added here must take less than RIG.late_us.
    hil_poll();
}
