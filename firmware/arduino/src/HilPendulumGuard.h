// Cuts the drive when a pendulum's encoder has gone dead. A controller would otherwise chase the
// stuck reading, and run the arm into its stop. No arm can change its speed much without tilting
// its pendulum, whether that is up, hanging, or held by a hand.
#ifndef HIL_PENDULUM_GUARD_H
#define HIL_PENDULUM_GUARD_H

#include <Arduino.h>

#include "hil.h"

// `Encoder` is the arm's.
template <class Encoder> class HilPendulumGuard {
public:
    // Call it in loop(), with the pendulum's position() and the bridge's steps().
    void poll(Encoder &arm, int16_t pendulum, int16_t drive)
    {
        int16_t speed = arm.countsInWindow(), now = millis();
        if (apart(pendulum, anchor) > RATTLE || !drive) {
            anchor = pendulum;
            speedThen = speed;
        }
        if (apart(speed, speedThen) <= SPEED_CHANGE)
            agreedAt = now;
        else if (int16_t(now - agreedAt) > PATIENCE_MS)
            hil_fail(HIL_SENSOR);
    }

private:
    static const int16_t RATTLE = 3; // Counts that are no motion: one line alone gives as many.
    static const int16_t PATIENCE_MS = 20;

    // 4 rad/s in counts in a window, and no less than rounding can make.
    static constexpr float CHANGE_WANTED = 4 * Encoder::COUNTS_PER_RADIAN * Encoder::WINDOW_SECONDS;
    static constexpr int16_t SPEED_CHANGE = CHANGE_WANTED < 3 ? 3 : CHANGE_WANTED;

    int16_t anchor;    // Where the pendulum last moved to,
    int16_t speedThen; // and the arm's speed at that time.
    int16_t agreedAt;  // ms

    static int16_t apart(int16_t a, int16_t b) { return a < b ? b - a : a - b; }
};

#endif
