#include "steering.h"

#include "encoder.h"

constexpr float TURN = STEERING_US * 1e-6; // s
// The speed loop's delay then costs it 17° of phase, which leaves room for a gain that is off.
constexpr float BANDWIDTH = 0.3 / (ENCODER_WINDOW / 2 + TURN); // rad/s
constexpr float CLOSE_SPEED = MOST_SPEED / 150 + 0.6 / (COUNTS_PER_RADIAN * ENCODER_WINDOW);
constexpr float CLOSE_ANGLE = MOST_ANGLE / 50 + 2 / COUNTS_PER_RADIAN;
// The speed estimate lags, so a start is only as good as it is steady.
constexpr uint8_t TURNS_TO_SETTLE = 5 * ENCODER_WINDOW / TURN;

static float acceleration; // At full drive, in rad/s²; 0 until it is measured.
static float integral;
static uint16_t turns;

// Time the pulse from when it has shown in the speed, which leaves out the estimate's lag.
static float pulse(float speed, bool first, bool forwards)
{
    static float from;
    static int8_t way;
    if (first) {
        from = speed;
        way = forwards ? 1 : -1;
    }
    float gained = way * (speed - from);
    if (turns && gained > MOST_SPEED / 8) {
        acceleration = gained / (turns * TURN);
        turns = 0;
    } else if (turns) {
        turns++;
    } else if (gained > MOST_SPEED / 16) {
        from = speed;
        turns = 1;
    }
    return way * MOST_DRIVE;
}

static float speedLoop(float error)
{
    float push = error * (BANDWIDTH * MOST_DRIVE) / acceleration, drive = push + integral;
    if (fabs(drive) < MOST_DRIVE)
        integral += push * (BANDWIDTH / 3 * TURN);
    return drive;
}

// To pass an angle at a speed, first stop a run-up short of it.
static bool passAngle(const float *target, const float *x, bool first, float &drive)
{
    static bool runningUp;
    float speed = target[1], ahead = target[0] - x[0];
    float runUp = speed * (fabs(speed) / acceleration + 2 / BANDWIDTH), away = ahead - runUp;
    if (first)
        runningUp = false;
    if (!runningUp && fabs(away) < CLOSE_ANGLE && fabs(x[1]) < MOST_SPEED / 4)
        runningUp = true;
    if (runningUp) {
        drive = speedLoop(speed - x[1]);
        bool there = fabs(speed) < MOST_SPEED / 8 ? fabs(ahead) < 2 * CLOSE_ANGLE
                                                  : ahead / speed < TURN / 2;
        if (there && fabs(speed - x[1]) < MOST_SPEED / 8)
            return true;
        runningUp = fabs(ahead) < 2 * CLOSE_ANGLE || ahead * speed > 0;
        return false;
    }
    // No faster than half the drive can brake from.
    float pace = fmin(fabs(away) * (BANDWIDTH / 3), sqrt(acceleration * fabs(away)));
    pace = fmin(pace, MOST_SPEED);
    drive = speedLoop((away < 0 ? -pace : pace) - x[1]);
    return false;
}

bool steeringTurn(const float *target, const float *x, bool first, float &drive)
{
    float speed = x[HAS_ANGLE];
    if (first)
        turns = 0;
    if (acceleration == 0) {
        drive = pulse(speed, first, HAS_ANGLE ? x[0] < 0 : target[0] > speed);
        return false;
    }
    if (HAS_ANGLE)
        return passAngle(target, x, first, drive);
    drive = speedLoop(target[0] - speed);
    turns = fabs(target[0] - speed) <= CLOSE_SPEED ? turns + 1 : 0;
    return turns >= TURNS_TO_SETTLE;
}
