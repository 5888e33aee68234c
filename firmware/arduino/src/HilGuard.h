// Cuts the drive when a motor does not do as it is driven, whatever is driving it.
//
// `Motor` is a struct of constants: supply and breakaway in V, mostSpeed and overspeed in rad/s,
// endStop in rad, or 0 for none, and `pushed`. That is true if something else may move or stop the
// shaft, as a hand or a swinging pendulum does. Then neither a sudden stop nor motion against the
// drive is a fault, and a stall takes two seconds.
#ifndef HIL_GUARD_H
#define HIL_GUARD_H

#include "HilBridge.h"
#include "HilEdges.h"
#include "hil.h"

template <class Motor, class Encoder> class HilGuard {
public:
    // Call it in loop(), with the bridge's steps(). It uses only whole numbers, and so delays no
    // measurement by much.
    void poll(Encoder &encoder, int16_t drive)
    {
        uint8_t slices = encoder.slices() - checkedAt;
        if (slices < (uint8_t)inSlices(0.002))
            return;
        checkedAt += slices;

        int16_t speed = encoder.countsInWindow();
        int32_t position = encoder.position();
        hil_cause cause = checkStandstill(slices, drive, speed, position);
        if (!Motor::pushed && runsBackwards(slices, drive, speed))
            cause = HIL_REVERSED;
        uint8_t miscounts = encoder.miscounts();
        if (!Motor::pushed && !isWiredRight && startsBackwards(slices, drive, position, miscounts))
            cause = HIL_REVERSED;
        if (!Motor::pushed && Motor::endStop > 0 && !isWiredRight &&
            gainsBackwards(slices, drive, speed, miscounts))
            cause = HIL_REVERSED;
        racing = drive && size(speed) > RACING ? racing + slices : 0;
        if (racing > inSlices(0.005))
            cause = HIL_OVERSPEED;
        if (Motor::endStop > 0 && pushesPastEndStop(drive, speed, position))
            cause = HIL_END_STOP;
        if (isNoisy(miscounts, drive))
            cause = HIL_NOISE;
        if (cause != HIL_CAUSE_UNKNOWN) {
            stalled = 0;
            hil_fail(cause);
        }
    }

private:
    static constexpr uint16_t inSlices(float seconds) { return seconds / hil_edges::SLICE; }

    // Speeds, in counts in a window.
    static constexpr float COUNTS_PER_SPEED = Encoder::COUNTS_PER_RADIAN * Encoder::WINDOW_SECONDS;
    static constexpr float MOST = Motor::mostSpeed * COUNTS_PER_SPEED;
    static constexpr uint16_t MOVING = MOST / 16 < 2 ? 2 : MOST / 16;
    static constexpr uint16_t FAST = MOST / 8 < 32 ? 32 : MOST / 8;
    static constexpr uint16_t RACING = Motor::overspeed * COUNTS_PER_SPEED;

    // A lost cycle shows in two slices. The fewer counts a window holds, the more harm it does.
    static constexpr uint8_t NOISY = MOST / 25 < 2 ? 2 : MOST / 25 > 8 ? 8 : MOST / 25;

    static constexpr uint16_t FIRM = Motor::breakaway / Motor::supply * HIL_BRIDGE_STEPS;
    static const uint8_t RATTLE = 3; // Counts that are no motion: one line alone gives as many.

    uint8_t checkedAt;
    uint16_t stalled, still, opposed, racing; // For how many slices each has been so.
    int16_t anchor;                           // Where the shaft last moved to.
    uint8_t wasFast;                          // One bit for each of the latest checks with motion.
    uint16_t speedAtFirst;                    // When the shaft began to oppose the drive.
    uint8_t excused, checks;                  // Miscounts so far, and checks, both wrapping.

    enum : uint8_t { FORWARDS = 1, BACKWARDS = 2, EITHER = 3 };
    // For how many slices it has stayed put. The first drive may come straight after a reset.
    uint16_t rested = inSlices(0.09);
    bool isWiredRight; // Whether it has once started the way that it was driven.
    uint8_t ruledOut;  // The ways in which it has not been driven since it last rested.
    int16_t restedAt;  // Where that was.
    uint8_t miscountsAtRest;

    bool hasRested;      // With no drive, so no load turns it by itself.
    uint8_t drivenWay;   // FORWARDS, BACKWARDS or 0,
    uint16_t drivenFor;  // for so many slices,
    uint16_t leastSpeed; // and the least speed since the window has held only those.
    uint8_t miscountsAtTurn;

    static uint16_t size(int16_t value) { return value < 0 ? -value : value; }

    // Firm drive adds up for as long as the shaft stays put, so pauses between pulses hide nothing.
    // Counts that cease at speed are no stall: a motor takes time to stop.
    hil_cause checkStandstill(uint8_t slices, int16_t drive, int16_t speed, int16_t position)
    {
        if (size(position - anchor) > RATTLE) {
            anchor = position;
            stalled = still = rested = 0;
            wasFast = wasFast << 1 | (drive && size(speed) >= FAST);
            return HIL_CAUSE_UNKNOWN;
        }
        if (!Motor::pushed && wasFast & 3 && (still += slices) > inSlices(0.03)) {
            wasFast = 0;
            return HIL_SENSOR;
        }
        if (size(drive) >= FIRM && (stalled += slices) > inSlices(Motor::pushed ? 2 : 0.3))
            return HIL_STALL;
        return HIL_CAUSE_UNKNOWN;
    }

    // Braking is motion against the drive too, but it slows the shaft.
    bool runsBackwards(uint8_t slices, int16_t drive, int16_t speed)
    {
        if (size(drive) < FIRM || (drive < 0) == (speed < 0) || size(speed) < MOVING) {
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

    // Short or gentle pulses never speed it up for long, and a servo is at its stop by then. But a
    // shaft that rests with no drive can only start the way that it is driven.
    bool startsBackwards(uint8_t slices, int16_t drive, int16_t position, uint8_t miscounts)
    {
        const uint16_t LONG_REST = inSlices(0.1), SURE_START = 16; // counts
        if (rested < LONG_REST)
            rested += slices;
        if (!drive && rested >= LONG_REST) {
            restedAt = position;
            ruledOut = EITHER;
            hasRested = true;
            miscountsAtRest = miscounts;
        }
        if (miscounts != miscountsAtRest) // Noise may count either way.
            ruledOut = 0;
        if (drive)
            ruledOut &= drive > 0 ? BACKWARDS : FORWARDS;
        int16_t moved = position - restedAt;
        if (size(moved) < SURE_START)
            return false;
        uint8_t was = ruledOut, way = moved > 0 ? FORWARDS : BACKWARDS;
        ruledOut = 0;
        isWiredRight = was == (EITHER ^ way);
        return was == way;
    }

    // A first start under pulses of both signs shows nothing. But the first clear gain of speed can
    // only be the way that the shaft is driven.
    bool gainsBackwards(uint8_t slices, int16_t drive, int16_t speed, uint8_t miscounts)
    {
        // The current takes a moment to turn round, and each speed may be a count off.
        const uint16_t TURNED = inSlices(Encoder::WINDOW_SECONDS + 0.002), SURE_GAIN = 3;
        uint8_t way = drive > 0 ? FORWARDS : drive < 0 ? BACKWARDS : 0;
        if (way != drivenWay || miscounts != miscountsAtTurn) {
            drivenWay = way;
            miscountsAtTurn = miscounts;
            drivenFor = 0;
        } else if (drivenFor < TURNED) {
            drivenFor += slices;
        }
        if (drivenFor < TURNED || size(speed) < leastSpeed)
            leastSpeed = size(speed);
        if (!way || !hasRested || size(speed) < leastSpeed + SURE_GAIN)
            return false;
        isWiredRight = (speed > 0) == (drive > 0);
        return !isWiredRight;
    }

    // One miscount in eight checks is excused, since a knock gives as much.
    bool isNoisy(uint8_t miscounts, int16_t drive)
    {
        uint8_t recent = miscounts - excused;
        if (!drive)
            excused = miscounts;
        else if (++checks % 8 == 0 && recent)
            excused++;
        return drive && recent >= NOISY;
    }

    // The way back stays open, and so does braking on that way.
    static bool pushesPastEndStop(int16_t drive, int16_t speed, int32_t position)
    {
        constexpr int32_t END = Motor::endStop * Encoder::COUNTS_PER_RADIAN;
        return (position > END && drive > 0 && speed >= 0) ||
               (position < -END && drive < 0 && speed <= 0);
    }
};

#endif
