/* Little-endian numbers and the CRC-32, as frames and images use them. */
#ifndef HIL_BYTES_H
#define HIL_BYTES_H

#include <stdbool.h>
#include <stdint.h>

#include "hil_config.h"

/* Start from HIL_CRC_START, add each byte, and invert the result. */
#define HIL_CRC_START 0xFFFFFFFFUL
uint32_t hil_crc_add(uint32_t crc, uint8_t byte);
uint32_t hil_crc(const uint8_t *bytes, uint8_t count);

/* The CRC of a name, or 1 if that is 0. The empty name gives 0. */
uint32_t hil_id_of(const char *name);

typedef union {
    uint32_t bits;
    float value;
} hil_word;

static HIL_INLINE float hil_float_of(uint32_t bits)
{
    hil_word both = {.bits = bits};
    return both.value;
}

static HIL_INLINE uint32_t hil_bits_of(float value)
{
    hil_word both = {.value = value};
    return both.bits;
}

static HIL_INLINE bool hil_is_finite(float value)
{
    return ((uint16_t)(hil_bits_of(value) >> 16) & 0x7F80) != 0x7F80;
}

/* Whole numbers in the order of the floats, which a chip with no float unit compares far sooner.
 * Both zeros have rank 0, and a NaN lies beyond one infinity or the other. */
static HIL_INLINE int32_t hil_rank(float value)
{
    uint32_t bits = hil_bits_of(value);
    return bits & 0x80000000UL ? -(int32_t)(bits & 0x7FFFFFFFUL) : (int32_t)bits;
}

/* The same as a call, which spares an AVR's flash. */
int32_t hil_rank_of(float value);

uint32_t hil_get_u32(const uint8_t *at);
void hil_get_floats(const uint8_t *at, float *values, uint8_t count);

/* Each returns the place after what it wrote. */
uint8_t *hil_put_u16(uint8_t *at, uint16_t value);
uint8_t *hil_put_u32(uint8_t *at, uint32_t value);
uint8_t *hil_put_floats(uint8_t *at, const float *values, uint8_t count);
uint8_t *hil_put_bytes(uint8_t *at, const uint8_t *bytes, uint8_t count);

#endif
