/* Joins a plant to an emulated chip through a driver and a supply, and logs the truth. */
#ifndef WIRING_H
#define WIRING_H

#include <simavr/sim_avr.h>

#include "driver.h"
#include "plant.h"

typedef struct {
    const plant *plant;
    const driver *driver;
    double supply;    /* V. Below 0, the motor's leads are swapped. */
    double sag;       /* V lost at the stall current, and as many again over ten minutes. */
    double brown_out; /* A. The board loses its power when the driver draws more. */
    double load;      /* N m. It comes and goes, */
    bool steady;      /* unless this is set. */
    double cut_at;    /* s, when the sensor's cable is cut. */
    double *reset_at; /* s, when the reset button is pressed. */
    int resets;
    bool from_drive;  /* Those times count from the first drive, not from power-up. */
    double spikes;    /* The chance that an edge of the PWM puts a spike on an encoder's line. */
    double spike_us;  /* The longest that a spike lasts. */
    FILE *log;        /* May be null. */
    bool logs_resets;
} bench_setup;

void wiring_connect(avr_t *chip, const bench_setup *setup);

#endif
