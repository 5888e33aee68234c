// Keeps a servo whose encoder's cable has come off from being driven into its stop.
//
// A cut cable reads as both lines high, and so does a sound shaft that friction holds there. Only
// a push tells them apart. So before the drive could have taken the shaft far unseen, this raises
// it until the first count. That input is not the one that hil asked for or records.
//
// `Motor` is as for HilGuard, with mostDrive, mostAngle and proofTime too. If that time is 0, this
// only passes the drive on.
#ifndef HIL_PROOF_H
#define HIL_PROOF_H

#include "HilBridge.h"
#include "HilEdges.h"
#include "hil.h"

template <class Motor> class HilProof {
public:
    // Use this in place of the bridge's own drive().
    template <class Bridge> void drive(Bridge &bridge, float share)
    {
        if (LIMIT) {
            wanted = share;
            if (pushed && share)
                return;
            pushed = 0;
        }
        bridge.drive(share);
    }

    // Call it in loop().
    template <class Encoder, class Bridge> void poll(Encoder &encoder, Bridge &bridge)
    {
        if (!LIMIT)
            return;
        uint8_t slices = encoder.slices() - checkedAt;
        if (!slices)
            return;
        checkedAt += slices;

        uint8_t position = encoder.position();
        if (position != frozenAt || position % 4 != BOTH_HIGH) {
            frozenAt = position;
            unseen = 0;
            if (pushed)
                bridge.drive(wanted);
            pushed = 0;
        } else if (unseen < BUDGET) {
            int16_t steps = bridge.steps();
            unseen += (uint32_t)(steps < 0 ? -steps : steps) * slices;
        } else if (bridge.steps()) {
            push(bridge, slices);
        }
    }

private:
    static const uint8_t BOTH_HIGH = 2;
    static constexpr uint16_t LIMIT = Motor::proofTime / hil_edges::SLICE;
    static constexpr float MOST = Motor::mostDrive / Motor::supply;
    // The drive, added up over slices, that takes a quarter of the room before the end stop, if the
    // most drive gives no more than the overspeed.
    static constexpr uint32_t BUDGET = (Motor::endStop - Motor::mostAngle) / 4 / Motor::overspeed *
                                       MOST * HIL_BRIDGE_STEPS / hil_edges::SLICE;

    static_assert(Motor::proofTime >= 0 && Motor::proofTime <= 0.3,
                  "PROOF_TIME must be from 0 to 0.3 s.");
    static_assert(!LIMIT || Motor::endStop > 0, "PROOF_TIME is for a servo. Set MOST_ANGLE too.");

    float wanted;
    uint32_t unseen;
    uint16_t pushed; // For how many slices.
    uint8_t checkedAt, frozenAt;

    // The push rises to the most drive in half of its time, so that it is no harder than need be.
    template <class Bridge> void push(Bridge &bridge, uint8_t slices)
    {
        if ((pushed += slices) > LIMIT) {
            hil_fail(HIL_STALL);
            return;
        }
        float share = fmin(fabs(wanted) + pushed * (2 * MOST / (LIMIT + 1)), MOST);
        bridge.drive(wanted < 0 ? -share : share);
    }
};

#endif
