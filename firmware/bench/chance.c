#define _DEFAULT_SOURCE
#include "chance.h"

#include <math.h>
#include <stdlib.h>

void chance_seed(long seed)
{
    /* The first numbers of neighbouring seeds would be alike. */
    srand48(seed * 2654435761 >> 7);
}

double chance_between(double low, double high)
{
    return low + (high - low) * drand48();
}

double chance_normal(void)
{
    double radius = sqrt(-2 * log(1 - drand48()));
    return radius * cos(2 * M_PI * drand48());
}
