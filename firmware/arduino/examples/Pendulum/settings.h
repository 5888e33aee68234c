// Describe your rig here. Pendulum.ino has the wiring.
#ifndef SETTINGS_H
#define SETTINGS_H

#include <HilBridge.h>

constexpr HilDriver DRIVER = PWM_AND_DIRECTION; // or TB6612, L298N or TWO_PWM

// Change this with the motor or the pendulum: hil takes the same unit to have the same dynamics.
constexpr char UNIT[] = "1";

constexpr float SUPPLY = 12;              // V
constexpr float MOST_DRIVE = 10;          // V
constexpr float COUNTS_PER_TURN = 2048;   // Of the arm: four for each line, times any gear ratio.
constexpr int16_t PENDULUM_COUNTS = 2048; // Of the pendulum, in a turn.

// A run ends beyond these two. The arm's angle is 0 wherever it stands at a reset.
constexpr float MOST_ANGLE = 1.57; // rad, of the arm
constexpr float MOST_TILT = 0.35;  // rad, of the pendulum from upright

// Whatever a controller does, the drive is cut when the arm is beyond these two,
constexpr float OVERSPEED = 60;               // rad/s
constexpr float END_STOP = 1.25 * MOST_ANGLE; // rad
// and when it stands still for two seconds under this much, which must be sure to start it.
constexpr float BREAKAWAY = DRIVER == L298N ? 0.6 * SUPPLY : 2; // V

// On an Uno and a Mega these are tied to timers and interrupts. On other boards, choose your own.
#if defined(__AVR_ATmega2560__)
const uint8_t PWM_1 = 11, PWM_2 = 12, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 2, ENCODER_B = 3, PENDULUM_A = 18, PENDULUM_B = 19;
#elif defined(HIL_ESP32_PINS) && CONFIG_IDF_TARGET_ESP32
const uint8_t PWM_1 = 25, PWM_2 = 26, DIRECTION_1 = 27, DIRECTION_2 = 23;
const uint8_t ENCODER_A = 32, ENCODER_B = 33, PENDULUM_A = 18, PENDULUM_B = 19;
#elif defined(HIL_ESP32_PINS) // The S and C series.
const uint8_t PWM_1 = 4, PWM_2 = 5, DIRECTION_1 = 6, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 1, ENCODER_B = 10, PENDULUM_A = 2, PENDULUM_B = 3;
#elif defined(ARDUINO_ARCH_RENESAS_UNO)
const uint8_t PWM_1 = 9, PWM_2 = 10, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 2, ENCODER_B = 3, PENDULUM_A = 15, PENDULUM_B = 16; // A1 and A2
#else
const uint8_t PWM_1 = 9, PWM_2 = 10, DIRECTION_1 = 8, DIRECTION_2 = 7;
const uint8_t ENCODER_A = 2, ENCODER_B = 3, PENDULUM_A = 4, PENDULUM_B = 5;
#endif

// Nothing below is a setting. It is what the library's classes need to know.
struct Motor {
    static constexpr float supply = SUPPLY, breakaway = BREAKAWAY;
    static constexpr float countsPerTurn = COUNTS_PER_TURN;
    static constexpr float mostSpeed = OVERSPEED, overspeed = OVERSPEED, endStop = END_STOP;
    static constexpr bool pushed = true;
};

static_assert(MOST_DRIVE <= SUPPLY, "The bridge can't give more than its supply.");
static_assert(BREAKAWAY <= MOST_DRIVE, "No stall would be noticed: lower BREAKAWAY.");
static_assert(MOST_ANGLE < END_STOP, "A run would end at the end stop: raise END_STOP.");

#endif
