/* The truth tables of the motor drivers that the bench has. */
#ifndef DRIVER_H
#define DRIVER_H

#include <stdbool.h>

/* The sketch's four drive pins. */
enum { PWM_1, PWM_2, DIRECTION_1, DIRECTION_2, DRIVE_PINS };

typedef enum { BRAKE, FORWARDS, BACKWARDS, COAST, BRIDGE_STATES } bridge_state;

typedef struct {
    const char *name;
    bridge_state (*state)(const bool *pins);
    double drop; /* V, lost in its switches */
} driver;

/* Null if there is none of that name. */
const driver *driver_named(const char *name);

#endif
