/* Shows a plant's encoders, or its analog sensor, to the chip's pins. */
#ifndef SENSORS_H
#define SENSORS_H

#include <simavr/sim_avr.h>

#include "plant.h"

/* Each switching of the driver puts a spike on each line of an encoder, with the chance `spikes`.
 * It lasts from a third of `spike_us` to all of it. */
void sensors_connect(avr_t *chip, int encoders, double spikes, double spike_us);

/* Cut the cable of the last sensor. */
void sensors_cut(void);

/* Play back the plant's latest move over the `cycles` from `began` on. */
void sensors_play(const plant_output *output, avr_cycle_count_t began, unsigned cycles);

void sensors_disturb(bool upwards);

/* A reset makes simavr forget the levels at its pins. */
void sensors_restore(void);

#endif
