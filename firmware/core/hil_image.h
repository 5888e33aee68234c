/* The controller image: checked once, then read in place from storage or flash. */
#ifndef HIL_IMAGE_H
#define HIL_IMAGE_H

#include "hil.h"
#include "hil_protocol.h"

/* What an index out of range reads. It is out of range of every table in turn. */
#define HIL_NOTHING 0xFFFFFFFFUL

/* A place in the image. No AVR has a larger table or EEPROM than 16 bits reach. */
#ifdef __AVR__
typedef uint16_t hil_offset;
#else
typedef uint32_t hil_offset;
#endif

typedef struct {
    hil_offset start;
    uint32_t count;
    uint8_t bits;
} hil_packed;

typedef struct {
    hil_packed starts, edges, children;
} hil_level;

typedef struct {
    float low, high, rest, scale, width;
    uint16_t cells;
} hil_axis;

typedef struct {
    uint32_t length, check; /* Both 0 while there is no image. */
    float period;
    bool tracks, sticky;
    uint16_t input_count;
    hil_offset inputs; /* The safe input, then the others. */
    hil_axis axes[HIL_MAX_STATES];
    hil_level levels[HIL_MAX_STATES + 1];
    float enter, keep, terms[HIL_MAX_STATES * (HIL_MAX_STATES + 3) / 2];
    hil_packed codes, moves;
} hil_image_state;

extern hil_image_state hil_image;

/* Check the image in the rig's table, or else in storage from `address`, and make it active.
 * It must end within `room` bytes. After a refusal there is no active image. */
hil_answer hil_image_open(uint32_t address, uint32_t room);
void hil_image_close(void);

uint32_t hil_image_entry(const hil_packed *table, uint32_t index);

/* Row 0 is the safe input, and row i + 1 is input i. */
void hil_image_input(uint32_t row, float *u);

#endif
