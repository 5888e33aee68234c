// An analog sensor, and the guard that cuts an output when that sensor can't be trusted.
#ifndef HIL_ANALOG_H
#define HIL_ANALOG_H

#include "HilBoard.h"
#include "hil.h"

#ifndef HIL_ADC_VOLTS
#if defined(__AVR__) && F_CPU > 8000000 || defined(ARDUINO_ARCH_RENESAS_UNO)
#define HIL_ADC_VOLTS 5.0
#else
#define HIL_ADC_VOLTS 3.3
#endif
#endif

// Reads a pin each millisecond and smooths it, so that a tick need not wait for the converter.
template <uint8_t pin> class HilAnalog {
public:
    static constexpr float ROUND_SECONDS = 0.01;

    // The smoothing lags by `seconds`, but by no more than half a second.
    void begin(float seconds)
    {
#ifndef __AVR__
        analogReadResolution(10);
#endif
        gain = 0.001 / fmin(seconds, 0.5);
        counts = analogRead(pin);
    }

    // Call this in loop(). It returns true after each round, when it has also tested the wire.
    bool poll()
    {
        uint8_t now = millis();
        if (now == readAt)
            return false;
        readAt = now;
        if ((uint8_t)(now - testedAt) < 10) {
            counts += gain * (analogRead(pin) - counts);
            return false;
        }
        testedAt = now;
        loose = readPulledUp() >= RAIL;
        return true;
    }

    // A count stands for the middle of its step.
    float volts() const { return (counts + 0.5f) * float(HIL_ADC_VOLTS / 1024); }

    bool isLoose() const { return loose; }

private:
    static const int RAIL = 1010;

    float gain, counts;
    uint8_t readAt, testedAt;
    bool loose;

    // A pin whose wire has come off keeps a voltage that looks like a reading. A pull-up takes it
    // to the supply, and a sensor does not let that happen. Most other chips switch their pull-up
    // off to convert, so they need a resistor.
    static int readPulledUp()
    {
#ifdef __AVR__
        pinMode(pin, INPUT_PULLUP);
        analogRead(pin); // This gives the cable time to charge.
        int pulled = analogRead(pin);
        pinMode(pin, INPUT);
        return pulled;
#else
        return analogRead(pin);
#endif
    }
};

// `Limits` has cutBelow, cutAbove, response, responseTime and mostDuty, as AnalogLoop explains.
template <class Limits> class HilAnalogGuard {
public:
    // Call this after each round of the sensor.
    template <class Sensor> void check(const Sensor &sensor, float reading, float duty)
    {
        // Pauses between pulses count back only slowly, so that they hide nothing.
        if (reading >= Limits::response || Limits::responseTime <= 0)
            unanswered = 0;
        else if (duty >= Limits::mostDuty / 2)
            unanswered += 4;
        else if (unanswered)
            unanswered--;

        // Written like this, a reading that is no number is out of range too.
        bool inRange = reading >= Limits::cutBelow && reading <= Limits::cutAbove;
        if (sensor.isLoose()) {
            hil_fail(HIL_LOOSE_SENSOR);
        } else if (duty > 0 && !inRange) {
            hil_fail(HIL_OUT_OF_RANGE);
        } else if (unanswered > uint32_t(4 * Limits::responseTime / Sensor::ROUND_SECONDS)) {
            unanswered = 0;
            hil_fail(HIL_NO_RESPONSE);
        }
    }

private:
    uint32_t unanswered; // In quarters of a round.
};

#endif
