// Brings a motor to the start of an experiment. It finds its own gain, with one pulse of full
// drive at the first start after a reset. It affects how long sampling takes, not the proof.
//
// `Motor` is a struct of constants: mostDrive in V, mostSpeed in rad/s, and mostAngle in rad, which
// is 0 unless the angle is a state.
#ifndef HIL_STEERING_H
#define HIL_STEERING_H

#include <Arduino.h>

const uint32_t HIL_STEERING_US = 2000;

template <class Motor, class Encoder> class HilSteering {
public:
    // As hil_port_steer.
    bool turn(const float *target, const float *x, bool first, float &drive)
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

private:
    static constexpr bool HAS_ANGLE = Motor::mostAngle > 0;
    static constexpr float TURN = HIL_STEERING_US * 1e-6, WINDOW = Encoder::WINDOW_SECONDS; // s
    // The speed loop's delay then costs it 17° of phase, which leaves room for a gain that is off.
    static constexpr float BANDWIDTH = 0.3 / (WINDOW / 2 + TURN); // rad/s
    static constexpr float CLOSE_SPEED =
        Motor::mostSpeed / 150 + 0.6 / (Encoder::COUNTS_PER_RADIAN * WINDOW);
    static constexpr float CLOSE_ANGLE = Motor::mostAngle / 50 + 2 / Encoder::COUNTS_PER_RADIAN;
    // The speed estimate lags, so a start is only as good as it is steady.
    static constexpr uint8_t TURNS_TO_SETTLE = 5 * WINDOW / TURN;

    float acceleration; // At full drive, in rad/s²; 0 until it is measured.
    float integral;
    uint16_t turns;
    float from; // The speed from which the pulse is timed,
    int8_t way; // and its sign.
    bool runningUp;

    // Time the pulse from when it has shown in the speed, which leaves out the estimate's lag.
    float pulse(float speed, bool first, bool forwards)
    {
        if (first) {
            from = speed;
            way = forwards ? 1 : -1;
        }
        float gained = way * (speed - from);
        if (turns && gained > Motor::mostSpeed / 8) {
            acceleration = gained / (turns * TURN);
            turns = 0;
        } else if (turns) {
            turns++;
        } else if (gained > Motor::mostSpeed / 16) {
            from = speed;
            turns = 1;
        }
        return way * Motor::mostDrive;
    }

    float speedLoop(float error)
    {
        float push = error * (BANDWIDTH * Motor::mostDrive) / acceleration;
        float drive = push + integral;
        if (fabs(drive) < Motor::mostDrive)
            integral += push * (BANDWIDTH / 3 * TURN);
        return drive;
    }

    // To pass an angle at a speed, first stop a run-up short of it.
    bool passAngle(const float *target, const float *x, bool first, float &drive)
    {
        float speed = target[1], ahead = target[0] - x[0];
        float runUp = speed * (fabs(speed) / acceleration + 2 / BANDWIDTH), away = ahead - runUp;
        if (first)
            runningUp = false;
        if (!runningUp && fabs(away) < CLOSE_ANGLE && fabs(x[1]) < Motor::mostSpeed / 4)
            runningUp = true;
        if (runningUp) {
            drive = speedLoop(speed - x[1]);
            bool there = fabs(speed) < Motor::mostSpeed / 8 ? fabs(ahead) < 2 * CLOSE_ANGLE
                                                            : ahead / speed < TURN / 2;
            if (there && fabs(speed - x[1]) < Motor::mostSpeed / 8)
                return true;
            runningUp = fabs(ahead) < 2 * CLOSE_ANGLE || ahead * speed > 0;
            return false;
        }
        // No faster than half the drive can brake from.
        float pace = fmin(fabs(away) * (BANDWIDTH / 3), sqrt(acceleration * fabs(away)));
        pace = fmin(pace, Motor::mostSpeed);
        drive = speedLoop((away < 0 ? -pace : pace) - x[1]);
        return false;
    }
};

#endif
