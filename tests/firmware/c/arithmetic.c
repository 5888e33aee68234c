/* Compares an AVR's short cuts with what they stand for: hil_times and hil_plus with avr-libc, and
 * hil_entry with a reading bit by bit. It leaves the counts of trials and of differences in the
 * EEPROM, and halts. */
#include <avr/eeprom.h>
#include <avr/sleep.h>

#include "hil_float.h"
#include "hil_packed.h"

#define ROUNDS 40000U

/* Any bytes will do for a table, so it is this program's own code. */
#define TABLE ((const uint8_t *)128)
#define TABLE_BYTES 24000UL

static uint32_t trials, differences;

uint8_t hil_port_load(uint32_t address)
{
    return HIL_TABLE_BYTE(TABLE + address);
}

static uint8_t random_byte(void)
{
    static uint8_t x = 21, y = 229, z = 181, w = 51;
    uint8_t t = x ^ (uint8_t)(x << 3);
    x = y, y = z, z = w;
    return w ^= (w >> 1) ^ t ^ (uint8_t)(t << 1);
}

/* Runs of ones and of zeros make the ties and the long carries. */
static uint8_t digits(void)
{
    static const uint8_t PLAIN[] = {0, 0, 0xFF, 0xFF, 0x80, 1, 0x7F, 0x40};
    uint8_t choice = random_byte();
    return choice & 8 ? random_byte() : PLAIN[choice & 7];
}

static float number(uint8_t exponent)
{
    uint16_t top = (uint16_t)exponent << 7 | (digits() & 0x7F) | (random_byte() & 1 ? 0x8000 : 0);
    return hil_float_of((uint32_t)top << 16 | (uint16_t)digits() << 8 | digits());
}

static void compare(float ours, float theirs)
{
    trials++;
    differences += hil_bits_of(ours) != hil_bits_of(theirs) && (ours == ours || theirs == theirs);
}

static void try_floats(void)
{
    uint8_t exponent = random_byte(), choice = random_byte();
    uint8_t apart = choice & 1 ? choice >> 3 : choice & 2 ? choice >> 7 : random_byte();
    float a = number(exponent), b = number(exponent + apart);
    compare(hil_times(a, b), a * b);
    compare(hil_plus(a, b), a + b);
    compare(hil_minus(b, a), b - a);
}

static void try_entry(bool in_flash)
{
    uint8_t bits = 1 + random_byte() % 16;
    uint16_t index = ((uint16_t)random_byte() << 8 | random_byte()) % 0xFFFF, expected = 0;
    while ((uint32_t)index * bits / 8 >= TABLE_BYTES)
        index /= 2;
    for (uint32_t first = (uint32_t)index * bits, bit = first + bits; bit-- > first;)
        expected = expected << 1 | (hil_port_load(5 + bit / 8) >> bit % 8 & 1);
    hil_packed packed;
    hil_read_from(in_flash ? TABLE : 0, 0);
    hil_packed_at(&packed, 5, index + 1, bits);
    trials++;
    differences += hil_entry(&packed, index) != expected;
}

int main(void)
{
    for (uint16_t round = 0; round < ROUNDS; round++)
        try_floats();
    for (uint16_t round = 0; round < ROUNDS / 10; round++)
        try_entry(round & 1);
    eeprom_write_dword((uint32_t *)0, trials);
    eeprom_write_dword((uint32_t *)4, differences);
    sleep_mode();
    return 0;
}
