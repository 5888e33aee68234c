/* Little-endian numbers and the CRC-32, as frames and images use them. */
#ifndef HIL_BYTES_H
#define HIL_BYTES_H

#include <stdbool.h>
#include <stdint.h>

/* Start from HIL_CRC_START, add each byte, and invert the result. */
#define HIL_CRC_START 0xFFFFFFFFUL
uint32_t hil_crc_add(uint32_t crc, uint8_t byte);
uint32_t hil_crc(const uint8_t *bytes, uint8_t count);

float hil_float_of(uint32_t bits);
bool hil_is_finite(float value);

uint32_t hil_get_u32(const uint8_t *at);
void hil_get_floats(const uint8_t *at, float *values, uint8_t count);

/* Each returns the place after what it wrote. */
uint8_t *hil_put_u16(uint8_t *at, uint16_t value);
uint8_t *hil_put_u32(uint8_t *at, uint32_t value);
uint8_t *hil_put_floats(uint8_t *at, const float *values, uint8_t count);
uint8_t *hil_put_bytes(uint8_t *at, const uint8_t *bytes, uint8_t count);

#endif
