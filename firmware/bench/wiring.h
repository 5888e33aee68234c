/* Joins the motor to an emulated chip's pins, as the DcMotor sketch asks, and logs the truth. */
#ifndef WIRING_H
#define WIRING_H

#include <stdbool.h>
#include <stdio.h>

#include <simavr/sim_avr.h>

/* `log` may be null. */
void wiring_connect(avr_t *chip, bool mega, double supply, FILE *log);

#endif
