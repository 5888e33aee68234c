/* A DC motor behind an H-bridge, with an encoder. It knows nothing of the firmware. */
#ifndef MOTOR_H
#define MOTOR_H

typedef struct {
    double current; /* A */
    double speed;   /* rad/s */
    double counts;  /* The angle, in encoder counts. */
} motor;

/* Move on by one PWM period of `seconds`, in which the bridge put out `volts` on average. */
void motor_advance(motor *state, double volts, double seconds);

#endif
