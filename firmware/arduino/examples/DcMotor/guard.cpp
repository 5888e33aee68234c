#include "guard.h"

#include <hil.h>

#include "bridge.h"
#include "encoder.h"

constexpr uint16_t inSlices(float seconds)
{
    return seconds / SLICE;
}

// The counts in a window at this speed, and at least `least`.
constexpr int16_t inCounts(float speed, int16_t least)
{
    return speed * COUNTS_PER_RADIAN * ENCODER_WINDOW < least
               ? least
               : speed * COUNTS_PER_RADIAN * ENCODER_WINDOW;
}

static const uint8_t SLICES_PER_CHECK = inSlices(0.002);
static const int16_t FIRM = BREAKAWAY / SUPPLY * BRIDGE_STEPS;
static const int8_t RATTLE = 3; // Counts that are no motion: one line alone gives as many.

static uint16_t stalled, still, opposed, racing; // For how many slices each has been so.

static uint16_t size(int16_t value)
{
    return value < 0 ? -value : value;
}

// Firm drive adds up for as long as the shaft stays put, so pauses between pulses hide nothing.
// Counts that cease at speed are no stall: a motor takes time to stop.
static hil_cause checkStandstill(uint8_t slices, int16_t drive, int16_t speed, int16_t position)
{
    static int16_t anchor;
    static uint8_t wasFast; // One bit for each of the latest checks that saw motion.
    if (size(position - anchor) > RATTLE) {
        anchor = position;
        stalled = still = 0;
        wasFast = wasFast << 1 | (drive && size(speed) >= (uint16_t)inCounts(MOST_SPEED / 8, 32));
        return HIL_CAUSE_UNKNOWN;
    }
    if (wasFast & 3 && (still += slices) > inSlices(0.03)) {
        wasFast = 0;
        return HIL_SENSOR;
    }
    if (size(drive) >= FIRM && (stalled += slices) > inSlices(0.3))
        return HIL_STALL;
    return HIL_CAUSE_UNKNOWN;
}

// Braking is motion against the drive too, but it slows the shaft.
static bool runsBackwards(uint8_t slices, int16_t drive, int16_t speed)
{
    static uint16_t speedAtFirst;
    if (size(drive) < FIRM || (drive < 0) == (speed < 0) ||
        size(speed) < (uint16_t)inCounts(MOST_SPEED / 16, 2)) {
        opposed = 0;
        return false;
    }
    if (!opposed)
        speedAtFirst = size(speed);
    if ((opposed += slices) < inSlices(0.15))
        return false;
    opposed = 0;
    return size(speed) > speedAtFirst + speedAtFirst / 16 + 1;
}

// The way back stays open, and so does braking on that way.
static bool pushesPastEndStop(int16_t drive, int16_t speed, int32_t position)
{
    const int32_t END = END_STOP * COUNTS_PER_RADIAN;
    return (position > END && drive > 0 && speed >= 0) ||
           (position < -END && drive < 0 && speed <= 0);
}

void guardPoll()
{
    static uint8_t checkedAt;
    uint8_t slices = encoderSlices() - checkedAt;
    if (slices < SLICES_PER_CHECK)
        return;
    checkedAt += slices;

    int16_t drive = bridgeSteps(), speed = encoderCountsInWindow();
    int32_t position = encoderPosition();
    hil_cause cause = checkStandstill(slices, drive, speed, position);
    if (runsBackwards(slices, drive, speed))
        cause = HIL_REVERSED;
    racing = drive && size(speed) > (uint16_t)inCounts(OVERSPEED, 0) ? racing + slices : 0;
    if (racing > inSlices(0.005))
        cause = HIL_OVERSPEED;
    if (HAS_ANGLE && pushesPastEndStop(drive, speed, position))
        cause = HIL_END_STOP;
    if (cause != HIL_CAUSE_UNKNOWN) {
        stalled = 0;
        hil_fail(cause);
    }
}
