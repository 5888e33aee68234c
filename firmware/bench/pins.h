/* Where the sketches want their parts, on an Uno and on a Mega. */
#ifndef PINS_H
#define PINS_H

#include <simavr/avr_ioport.h>

#include "driver.h"
#include "plant.h"

typedef struct {
    char port;
    int bit;
} pin;

typedef struct {
    pin drive[DRIVE_PINS], encoders[MOST_ENCODERS][2], analog, sync;
} pinout;

const pinout *pins_of(const avr_t *chip);

avr_irq_t *pin_signal(avr_t *chip, pin at);

avr_ioport_t *pin_port(avr_t *chip, pin at);

#endif
