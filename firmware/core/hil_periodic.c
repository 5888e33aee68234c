#include "hil_periodic.h"

#include "hil_executor.h"
#include "hil_float.h"
#include "hil_rig.h"

/* Only a forged image gets this far, where float32 no longer counts cells one by one. */
#define EXACT_PLACES 16777216.0f

/* Set the cell to floor(along * scale), modulo the cells. */
static bool wrap(const hil_axis *axis, hil_coordinate *at)
{
    int32_t rank = hil_rank_of(hil_times(at->along, axis->scale));
    /* Below 0 the cells count backwards from the last. The next float towards 0 has the whole part
     * that says how far, at a cell's very edge too. */
    uint32_t size = (uint32_t)(rank < 0 ? ~rank : rank);
    if (size >= hil_bits_of(EXACT_PLACES))
        return false;
    uint16_t cell = (uint16_t)((uint32_t)hil_float_of(size) % axis->cells);
    at->cell = rank < 0 ? (uint16_t)(axis->cells - 1 - cell) : cell;
    return true;
}

static int32_t limit(hil_index at)
{
    return hil_rank_of(hil_float_of(hil_word_at(at)));
}

static bool quantise(const float *x)
{
    const hil_axis *axis = hil_grid.axes;
    hil_coordinate *at = hil_plant.now.place;
    hil_index circle = hil_image.circles;
    uint8_t left = hil_byte_at(circle++);
    for (uint8_t state = 0; state < hil_port_rig()->states; state++, x++, axis++, at++) {
        if (left && hil_byte_at(circle) == state) {
            int32_t rank = hil_rank_of(*x);
            if (rank < limit(circle + 1) || rank > limit(circle + 5) || !wrap(axis, at))
                return false;
            left--;
            circle += HIL_CIRCLE_BYTES;
        } else if (!hil_executor_quantise(x, axis, at, 1)) {
            return false;
        }
    }
    return true;
}

const struct hil_periodic HIL_PERIODIC = {quantise};
