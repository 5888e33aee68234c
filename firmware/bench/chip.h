/* Corrects simavr 1.6 where it is kinder than a real ATmega, or wrong. */
#ifndef CHIP_H
#define CHIP_H

#include <simavr/sim_avr.h>

void chip_correct(avr_t *chip);

#endif
