/* The executor's arithmetic: IEEE float32, rounded to nearest once for each operation. */
#ifndef HIL_FLOAT_H
#define HIL_FLOAT_H

#include "hil_bytes.h"

#ifdef __AVR_HAVE_MUL__
float hil_times(float a, float b);
float hil_plus(float a, float b);

static HIL_INLINE float hil_minus(float a, float b)
{
    return hil_plus(a, -b);
}
#else
/* The volatile keeps any compiler from fusing a product with the next sum. */
static inline float hil_times(float a, float b)
{
    volatile float product = a * b;
    return product;
}

static inline float hil_plus(float a, float b)
{
    return a + b;
}

static inline float hil_minus(float a, float b)
{
    return a - b;
}
#endif

#endif
