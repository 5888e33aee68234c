// Describe your rig here. AnalogLoop.ino has the wiring. These values are for a small hot-air
// blower with a TMP36, as `hil emulated-bench --motor heater` has.
#ifndef SETTINGS_H
#define SETTINGS_H

#include <HilAnalog.h>

// What is measured, with its unit, and what is driven, always in percent.
constexpr char NAMES[] = "temperature:degC,heater:%";

// Change this with the rig: hil takes the same unit to have the same dynamics.
constexpr char UNIT[] = "1";

// The reading for a voltage at the pin. For a curved sensor, such as a thermistor, rewrite this.
constexpr float AT_ZERO_VOLTS = -50;
constexpr float PER_VOLT = 100;
inline float readingAt(float volts)
{
    return AT_ZERO_VOLTS + PER_VOLT * volts;
}

constexpr float PERIOD = 0.1;       // s: about a tenth of the rig's time constant
constexpr float LEAST_READING = 10; // hil keeps within these two,
constexpr float MOST_READING = 80;
constexpr float MOST_DUTY = 100;    // and uses at most this much of the output, in percent.

// The output is cut beyond these two,
constexpr float CUT_BELOW = LEAST_READING - (MOST_READING - LEAST_READING) / 4;
constexpr float CUT_ABOVE = MOST_READING + (MOST_READING - LEAST_READING) / 7;
// and when half of MOST_DUTY or more leaves the reading below RESPONSE for RESPONSE_TIME, as when
// the sensor has fallen off the heater. If your output lowers the reading, set that time to 0.
constexpr float RESPONSE = LEAST_READING + (MOST_READING - LEAST_READING) / 3;
constexpr float RESPONSE_TIME = 20 * PERIOD; // s

#if defined(__AVR_ATmega2560__)
const uint8_t SENSOR_PIN = A0, OUTPUT_PIN = 11;
#elif defined(ARDUINO_ARCH_ESP32)
const uint8_t SENSOR_PIN = A0, OUTPUT_PIN = 4;
#else
const uint8_t SENSOR_PIN = A0, OUTPUT_PIN = 9;
#endif

// Nothing below is a setting.
struct Limits {
    static constexpr float cutBelow = CUT_BELOW, cutAbove = CUT_ABOVE, mostDuty = MOST_DUTY;
    static constexpr float response = RESPONSE, responseTime = RESPONSE_TIME;
};

static_assert(PER_VOLT != 0, "The reading would never change: set PER_VOLT.");
static_assert(PERIOD >= 0.02 && PERIOD <= 1000, "PERIOD must be from 0.02 to 1000 s.");
static_assert(MOST_DUTY > 0 && MOST_DUTY <= 100, "MOST_DUTY must be above 0 and at most 100.");
static_assert(CUT_BELOW < LEAST_READING && LEAST_READING < MOST_READING && MOST_READING < CUT_ABOVE,
              "CUT_BELOW, LEAST_READING, MOST_READING and CUT_ABOVE must rise in that order.");

#endif
