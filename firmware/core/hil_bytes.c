#include "hil_bytes.h"

/* The usual table of the polynomial 0xEDB88320, at 0 to 15 and at the multiples of 16. Any other
 * entry is the XOR of two of these. Bit by bit, an Uno's longest reply would make a tick late. */
static const uint32_t CRC_OF_HALF[32] HIL_CONSTANT = {
    0x00000000, 0x77073096, 0xEE0E612C, 0x990951BA, 0x076DC419, 0x706AF48F, 0xE963A535, 0x9E6495A3,
    0x0EDB8832, 0x79DCB8A4, 0xE0D5E91E, 0x97D2D988, 0x09B64C2B, 0x7EB17CBD, 0xE7B82D07, 0x90BF1D91,
    0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
    0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
};

static HIL_INLINE uint32_t add(uint32_t crc, uint8_t byte)
{
    uint8_t index = (uint8_t)crc ^ byte;
    return crc >> 8 ^ HIL_CONSTANT_WORD(CRC_OF_HALF + (index & 15)) ^
           HIL_CONSTANT_WORD(CRC_OF_HALF + 16 + (uint8_t)(index >> 4));
}

uint32_t hil_crc_add(uint32_t crc, uint8_t byte)
{
    return add(crc, byte);
}

uint32_t hil_crc(const uint8_t *bytes, uint8_t count)
{
    uint32_t crc = HIL_CRC_START;
    while (count--)
        crc = add(crc, *bytes++);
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

HIL_APART int32_t hil_rank_of(float value)
{
    return hil_rank(value);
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

HIL_APART uint8_t *hil_put_u32(uint8_t *at, uint32_t value)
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
