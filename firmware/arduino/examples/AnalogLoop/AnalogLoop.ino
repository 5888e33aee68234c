// Any analog sensor and PWM output for hil: a heater, a fan, or a motor with a tachometer.
// Describe your rig in settings.h.
//
//   Uno  Mega
//    A0    A0   The sensor, from 0 V to a little below the board's supply.
//     9    11   PWM, to the gate of a MOSFET.
//
// Add 10 kΩ from the gate to ground, so that the output is off during a reset. On any board but
// an AVR, add 1 MΩ from the sensor's pin to the board's supply, so that a loose wire is noticed.
#include <HilRig.h>

#include <HilUnit.h>

#include "settings.h"

HilAnalog<SENSOR_PIN> sensor;
HilAnalogGuard<Limits> guard;
float duty; // percent

constexpr auto SERIAL_NUMBER = hilUnit(UNIT, hilDigest(1, AT_ZERO_VOLTS, PER_VOLT, PERIOD));

const hil_rig RIG = {
    .model = HIL_MAKER "-analog",
    .serial = SERIAL_NUMBER.text,
    .states = 1,
    .inputs = 1,
    .state_limits = {{LEAST_READING, MOST_READING}},
    .input_limits = {{0, MOST_DUTY}},
    .safe_input = {0},
    .period = PERIOD,
    .periods = {0.02, 1000},
    .late_us = 1500, // A poll of the sensor takes up to 400.
    .steer_us = 0,
    .place_ms = 0,
    .watchdog_ms = 1000,
    .storage_size = HIL_STORAGE_SIZE,
    .storage_lasts = HIL_STORAGE_LASTS,
    .table = nullptr,
    .table_size = 0,
    .memory = &HIL_MEMORY,
    .walks = &HIL_WALKS,
    .names = NAMES,
    .shield = nullptr,
    .periodic = nullptr,
    .modes = nullptr,
    .law = &HIL_LAW,
};

void hil_port_read_state(float *x)
{
    x[0] = readingAt(sensor.volts());
}

void hil_port_apply_input(const float *u)
{
    duty = u[0];
    analogWrite(OUTPUT_PIN, int(duty * 2.55f + 0.5f));
}

void setup()
{
    hilCheckPwm<OUTPUT_PIN>();
    sensor.begin(PERIOD / 5);
    hilBegin(RIG);
}

void loop()
{
    hil_poll();
    if (sensor.poll())
        guard.check(sensor, readingAt(sensor.volts()), duty);
}
