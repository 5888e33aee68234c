/* Shows a plant's encoders, or its analog sensor, to the chip's pins. */
#ifndef SENSORS_H
#define SENSORS_H

#include <simavr/sim_avr.h>

#include "plant.h"

/* The cable of the last sensor is cut at `cut_at` seconds. Each switching of the driver puts a
 * spike on each line of an encoder, with the chance `spikes`, for `spike_us` or down to a third. */
void sensors_connect(avr_t *chip, int encoders, double cut_at, double spikes, double spike_us);

/* Play back the plant's latest move over the `cycles` from `began` on. */
void sensors_play(const plant_output *output, avr_cycle_count_t began, unsigned cycles);

void sensors_disturb(bool upwards);

/* A reset makes simavr forget the levels at its pins. */
void sensors_restore(void);

#endif
