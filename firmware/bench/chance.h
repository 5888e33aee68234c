/* Random numbers, which are the same for the same seed. */
#ifndef CHANCE_H
#define CHANCE_H

void chance_seed(long seed);

double chance_between(double low, double high);

/* Normal, with a deviation of 1. */
double chance_normal(void);

#endif
