// A rotary (Furuta) pendulum for hil. The states are the arm's angle and the pendulum's, in rad;
// the input is drive in V. Describe your rig in settings.h.
//
//   Uno  Mega   PWM_AND_DIRECTION   TB6612   L298N   TWO_PWM: DRV8871, BTS7960
//     9    11   PWM                 PWMA     ENA     IN1, RPWM
//    10    12                                        IN2, LPWM
//     8     8   DIR                 AIN1     IN1
//     7     7                       AIN2     IN2
//     2     2   Arm encoder A. A positive drive must raise the arm's angle. If not, swap A and B.
//     3     3   Arm encoder B
//     4    18   Pendulum encoder A. It may count either way.
//     5    19   Pendulum encoder B
//    13    13   Sync, for a scope: high from each measurement until the input is applied.
//
// Add 10 kΩ from each of the driver's inputs to ground, so that the motor is off during a reset.
// At power-up, have the arm in the middle of its travel, and let the pendulum hang still.
#include <HilRig.h>

#include <HilEncoder.h>
#include <HilGuard.h>
#include <HilPendulum.h>
#include <HilPendulumGuard.h>
#include <HilUnit.h>

#include "settings.h"

// A controller that is to be compiled in: save the exported header beside this file.
#if __has_include("hil_table.h")
#include "hil_table.h"
#endif
#include <HilTable.h>

typedef HilEncoder<Motor, ENCODER_A, ENCODER_B> Encoder;

HilBridge<DRIVER, PWM_1, PWM_2, DIRECTION_1, DIRECTION_2> bridge;
Encoder arm;
HIL_ATTACH_ENCODER(arm)
HilPendulum<PENDULUM_COUNTS, PENDULUM_A, PENDULUM_B> pendulum;
HIL_ATTACH_PENDULUM(pendulum)
HilGuard<Motor, Encoder> guard;
HilPendulumGuard<Encoder> pendulumGuard;

static_assert(!bridge.uses(ENCODER_A) && !bridge.uses(ENCODER_B) && !bridge.uses(PENDULUM_A) &&
                  !bridge.uses(PENDULUM_B) && !hil_pins::among(PENDULUM_A, ENCODER_A, ENCODER_B) &&
                  !hil_pins::among(PENDULUM_B, ENCODER_A, ENCODER_B, PENDULUM_A),
              "Two wires share a pin. Give each its own.");

// A change to the way of measuring or driving needs a new REVISION.
constexpr uint16_t REVISION = 1;
constexpr auto SERIAL_NUMBER =
    hilUnit(UNIT, hilDigest(REVISION, DRIVER, SUPPLY, COUNTS_PER_TURN, PENDULUM_COUNTS));

const hil_rig RIG = {
    .model = HIL_MAKER "-pendulum",
    .serial = SERIAL_NUMBER.text,
    .states = 2,
    .inputs = 1,
    .state_limits = {{-MOST_ANGLE, MOST_ANGLE}, {-MOST_TILT, MOST_TILT}},
    .input_limits = {{-MOST_DRIVE, MOST_DRIVE}},
    .safe_input = {0},
    .period = 0.01,
    .periods = {0.005, 1},
    .late_us = HIL_LATE_US,
    .steer_us = 0,
    .place_ms = 0,
    .watchdog_ms = 1000,
    .storage_size = HIL_STORAGE_SIZE,
    .storage_lasts = HIL_STORAGE_LASTS,
    .table = HIL_TABLE,
    .table_size = HIL_TABLE_SIZE,
    .memory = nullptr,
    .walks = &HIL_WALKS,
    .names = "arm:rad,pendulum:rad,drive:V",
    .shield = nullptr,
    .periodic = nullptr,
    .modes = nullptr,
    .law = &HIL_LAW,
};

const hil_rig *hil_port_rig()
{
    return &RIG;
}

void hil_port_read_state(float *x)
{
    hilSync(HIGH);
    x[0] = arm.position() * (1 / Encoder::COUNTS_PER_RADIAN);
    x[1] = pendulum.angle();
}

void hil_port_apply_input(const float *u)
{
    bridge.drive(u[0] * (1 / SUPPLY));
    hilSync(LOW);
}

bool hil_port_relative_origin()
{
    return true;
}

bool hil_port_released_by_hand()
{
    return true;
}

// hil learns from every tick, so the board keeps as many as it can for a computer that is busy.
uint8_t *hil_port_trace(uint16_t *size)
{
    static uint8_t ticks[17 * HIL_FOR_SIZE(24, 240)];
    *size = sizeof ticks;
    return ticks;
}

void setup()
{
    bridge.begin();
    hilSyncBegin();
    arm.begin();
    pendulum.begin();
    hilBegin(RIG);
}

void loop()
{
    // Anything added here must take well under RIG.late_us.
    hil_poll();
    guard.poll(arm, bridge.steps());
    pendulumGuard.poll(arm, pendulum.position(), bridge.steps());
    pendulum.poll(bridge.steps() != 0);
}
