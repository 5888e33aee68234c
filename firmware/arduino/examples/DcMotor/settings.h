// Describe your rig here. DcMotor.ino has the wiring.
#ifndef SETTINGS_H
#define SETTINGS_H

#include <HilBridge.h>

constexpr HilDriver DRIVER = PWM_AND_DIRECTION; // or TB6612, L298N or TWO_PWM

// Change this with the motor or its load: hil takes the same unit to have the same dynamics.
constexpr char UNIT[] = "1";

constexpr float SUPPLY = 12;            // V
constexpr float MOST_DRIVE = 10;        // V
constexpr float MOST_SPEED = 200;       // rad/s, at the start of an experiment
constexpr float COUNTS_PER_TURN = 2048; // Four for each line or pole pair, times any gear ratio.

// Above 0, the angle is a state too. It is 0 wherever the shaft stands at a reset.
constexpr float MOST_ANGLE = 0; // rad, at the start of an experiment

// The drive is cut beyond these two,
constexpr float OVERSPEED = 1.25 * MOST_SPEED; // rad/s
constexpr float END_STOP = 1.6 * MOST_ANGLE;   // rad
// and when the shaft stands still under this much, which must be sure to start it.
constexpr float BREAKAWAY = DRIVER == L298N ? 0.6 * SUPPLY : 2; // V

// Above 0, a servo that may have lost its encoder is pushed for at most this long, to find out.
// MOST_DRIVE must be sure to turn it by a count in half of this time. HilProof.h says more.
constexpr float PROOF_TIME = 0; // s

// On an Uno and a Mega these are tied to timers and interrupts. On other boards, choose your own.
#if defined(__AVR_ATmega2560__)
const uint8_t PWM_1 = 11, PWM_2 = 12, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 2, ENCODER_B = 3;
#elif defined(HIL_ESP32_PINS) && CONFIG_IDF_TARGET_ESP32
const uint8_t PWM_1 = 25, PWM_2 = 26, DIRECTION_1 = 27, DIRECTION_2 = 23;
const uint8_t ENCODER_A = 32, ENCODER_B = 33;
#elif defined(HIL_ESP32_PINS) // The S and C series.
const uint8_t PWM_1 = 4, PWM_2 = 5, DIRECTION_1 = 6, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 1, ENCODER_B = 10;
#elif defined(HIL_MKR)
const uint8_t PWM_1 = 2, PWM_2 = 3, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 0, ENCODER_B = 1;
#elif defined(HIL_BLUE_PILL)
const uint8_t PWM_1 = PB6, PWM_2 = PB7, DIRECTION_1 = PB13, DIRECTION_2 = PB14;
const uint8_t ENCODER_A = PB8, ENCODER_B = PB9;
#else
const uint8_t PWM_1 = 9, PWM_2 = 10, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 2, ENCODER_B = 3;
#endif

// Nothing below is a setting.
constexpr bool HAS_ANGLE = MOST_ANGLE > 0;

// What the library's classes need to know.
struct Motor {
    static constexpr float supply = SUPPLY, mostDrive = MOST_DRIVE, breakaway = BREAKAWAY;
    static constexpr float countsPerTurn = COUNTS_PER_TURN;
    static constexpr float mostSpeed = MOST_SPEED, overspeed = OVERSPEED;
    static constexpr float mostAngle = MOST_ANGLE, endStop = END_STOP, proofTime = PROOF_TIME;
    static constexpr bool pushed = false;
};

static_assert(MOST_DRIVE <= SUPPLY, "The bridge can't give more than its supply.");
static_assert(BREAKAWAY <= MOST_DRIVE, "No stall would be noticed: lower BREAKAWAY.");
static_assert(MOST_SPEED < OVERSPEED && MOST_ANGLE <= END_STOP, "A start would cut the drive.");

#endif
