// A DC motor for hil. The state is speed in rad/s, or angle and speed; the input is drive in V.
// Describe your rig in settings.h.
//
//   Uno  Mega   PWM_AND_DIRECTION   TB6612   L298N   TWO_PWM: DRV8871, BTS7960
//     9    11   PWM                 PWMA     ENA     IN1, RPWM
//    10    12                                        IN2, LPWM
//     8     8   DIR                 AIN1     IN1
//     7     7                       AIN2     IN2
//     2     2   Encoder A. A positive drive must give a positive speed. If not, swap A and B.
//     3     3   Encoder B
//    13    13   Sync, for a scope: high from each measurement until the input is applied.
//
// Add 10 kΩ from each of the driver's inputs to ground, so that the motor is off during a reset.
#include <HilRig.h>

#include <HilEncoder.h>
#include <HilGuard.h>
#include <HilProof.h>
#include <HilSteering.h>
#include <HilUnit.h>

#include "settings.h"

// A table that is too large for EEPROM: save the exported header beside this file.
#if __has_include("hil_table.h")
#include "hil_table.h"
#endif
#include <HilTable.h>

typedef HilEncoder<Motor, ENCODER_A, ENCODER_B> Encoder;

HilBridge<DRIVER, PWM_1, PWM_2, DIRECTION_1, DIRECTION_2> bridge;
Encoder encoder;
HIL_ATTACH_ENCODER(encoder)
HilGuard<Motor, Encoder> guard;
HilProof<Motor> proof;
HilSteering<Motor, Encoder> steering;

static_assert(!bridge.uses(ENCODER_A) && !bridge.uses(ENCODER_B),
              "The driver and the encoder share a pin. Give each wire its own.");

// A change to the way of measuring or driving needs a new REVISION.
constexpr uint16_t REVISION = 2;
constexpr auto SERIAL_NUMBER = hilUnit(
    UNIT, hilDigest(REVISION, DRIVER, SUPPLY, COUNTS_PER_TURN, Encoder::WINDOW_SECONDS * 1000));

constexpr hil_range SPEEDS = {-MOST_SPEED, MOST_SPEED}, ANGLES = {-MOST_ANGLE, MOST_ANGLE};

const hil_rig RIG = {
    .model = HAS_ANGLE ? HIL_MAKER "-servo" : HIL_MAKER "-motor",
    .serial = SERIAL_NUMBER.text,
    .states = 1 + HAS_ANGLE,
    .inputs = 1,
    .state_limits = {HAS_ANGLE ? ANGLES : SPEEDS, SPEEDS},
    .input_limits = {{-MOST_DRIVE, MOST_DRIVE}},
    .safe_input = {0},
    .period = 0.02,
    .periods = {0.005, 1},
    .late_us = HIL_LATE_US,
    .steer_us = HIL_STEERING_US,
    .place_ms = 2000,
    .watchdog_ms = 500,
    .storage_size = HIL_STORAGE_SIZE,
    .storage_lasts = HIL_STORAGE_LASTS,
    .table = HIL_TABLE,
    .table_size = HIL_TABLE_SIZE,
    .memory = &HIL_MEMORY,
    .walks = &HIL_WALKS,
    .names = HAS_ANGLE ? "angle:rad,speed:rad/s,drive:V" : "speed:rad/s,drive:V",
    .shield = HIL_SHIELD_IF_USED,
    .periodic = HIL_PERIODIC_IF_USED,
    .modes = HIL_MODES_IF_USED,
    .law = HIL_LAW_IF_USED,
};

const hil_rig *hil_port_rig()
{
    return &RIG;
}

bool hil_port_relative_origin()
{
    return HAS_ANGLE;
}

void hil_port_read_state(float *x)
{
    hilSync(HIGH);
    if (HAS_ANGLE)
        *x++ = encoder.position() * (1 / Encoder::COUNTS_PER_RADIAN);
    *x = encoder.speed();
}

void hil_port_apply_input(const float *u)
{
    proof.drive(bridge, u[0] * (1 / SUPPLY));
    hilSync(LOW);
}

bool hil_port_steer(const float *target, const float *x, bool first, float *u)
{
    return steering.turn(target, x, first, u[0]);
}

void setup()
{
    bridge.begin();
    hilSyncBegin();
    encoder.begin();
    hilBegin(RIG);
}

void loop()
{
    // Anything added here must take well under RIG.late_us.
    hil_poll();
    guard.poll(encoder, bridge.steps());
    proof.poll(encoder, bridge);
}
