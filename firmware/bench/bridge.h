/* Follows the chip's drive pins through a driver's truth table. */
#ifndef BRIDGE_H
#define BRIDGE_H

#include <simavr/sim_avr.h>

#include "driver.h"

/* `on_switch` is called when the driver's output switches on or off. */
void bridge_connect(avr_t *chip, const driver *kind, void (*on_switch)(bool on));

/* A reset releases the pins, so the resistors pull them down. */
void bridge_release(void);

/* Give the cycles spent in each of the BRIDGE_STATES since the last call. */
void bridge_take(double *cycles);

/* The cycles in a period of analogWrite's PWM, or 0 if the sketch does not use that. */
unsigned bridge_analog_period(void);

#endif
