#include "hil_bytes.h"

/* Bit by bit: a table would cost an Uno RAM, and frames are short. */
uint32_t hil_crc_add(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) {
        bool carry = crc & 1;
        crc >>= 1;
        if (carry)
            crc ^= 0xEDB88320UL;
    }
    return crc;
}

uint32_t hil_crc(const uint8_t *bytes, uint8_t count)
{
    uint32_t crc = HIL_CRC_START;
    while (count--)
        crc = hil_crc_add(crc, *bytes++);
    return ~crc;
}

uint32_t hil_id_of(const char *name)
{
    uint32_t crc = HIL_CRC_START;
    if (!*name)
        return 0;
    while (*name)
        crc = hil_crc_add(crc, (uint8_t)*name++);
    return ~crc ? ~crc : 1;
}

uint32_t hil_get_u32(const uint8_t *at)
{
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

void hil_get_floats(const uint8_t *at, float *values, uint8_t count)
{
    for (; count--; at += 4)
        *values++ = hil_float_of(hil_get_u32(at));
}

uint8_t *hil_put_u16(uint8_t *at, uint16_t value)
{
    *at++ = (uint8_t)value;
    *at++ = (uint8_t)(value >> 8);
    return at;
}

uint8_t *hil_put_u32(uint8_t *at, uint32_t value)
{
    return hil_put_u16(hil_put_u16(at, (uint16_t)value), (uint16_t)(value >> 16));
}

uint8_t *hil_put_floats(uint8_t *at, const float *values, uint8_t count)
{
    while (count--)
        at = hil_put_u32(at, hil_bits_of(*values++));
    return at;
}

uint8_t *hil_put_bytes(uint8_t *at, const uint8_t *bytes, uint8_t count)
{
    while (count--)
        *at++ = *bytes++;
    return at;
}
