/* Reading the image where it lies, in flash or in storage: bytes, words and packed tables. */
#ifndef HIL_PACKED_H
#define HIL_PACKED_H

#include "hil.h"

/* A place in the image, or an entry of one of its tables. 16 bits halve the time of a look-up on
 * an AVR, whose compiler allows no table over 32 kB anyway. */
#ifdef __AVR__
typedef uint16_t hil_index;
#else
typedef uint32_t hil_index;
#endif
#define HIL_MAX_BITS HIL_FOR_SIZE(16, 25)

/* What an index out of range reads. It is out of range of every table in turn. */
#define HIL_NOTHING ((hil_index)-1)

typedef struct {
    hil_index count;
    uint8_t bits;
    hil_index start;
} hil_packed;

/* The image is at `table`, or if that is null in storage from `address`. */
void hil_read_from(const uint8_t *table, hil_index address);

/* Its checksum ends the image, so a whole word can be read wherever any other field starts. */
uint8_t hil_byte_at(hil_index at);
uint32_t hil_word_at(hil_index at);

void hil_packed_at(hil_packed *packed, hil_index at, hil_index count, uint8_t bits);
hil_index hil_entry(const hil_packed *packed, hil_index index);

/* The first of the sorted entries from `first` up to `end` that is above `value`, or else `end`.
 * `end` must be at most the table's count. */
hil_index hil_first_above(const hil_packed *packed, hil_index first, hil_index end, uint16_t value);

#endif
