#include "hil_rig.h"

#include "hil_bytes.h"

hil_plant_state hil_plant;

HIL_DEFAULT const hil_rig *hil_port_rig(void)
{
    return hil_plant.rig;
}

bool hil_within(const float *values, const hil_range *limits, uint8_t count)
{
    for (uint8_t i = 0; i < count; i++)
        if (!hil_is_finite(values[i]) || values[i] < limits[i].low || values[i] > limits[i].high)
            return false;
    return true;
}

void hil_measure(void)
{
    hil_port_read_state(hil_plant.x);
}

void hil_apply(const float *u)
{
    const hil_range *limit = hil_port_rig()->input_limits;
    for (uint8_t i = 0; i < hil_port_rig()->inputs; i++, limit++, u++) {
        const float *value = hil_is_finite(*u) ? u : &hil_plant.safe[i];
        int32_t rank = hil_rank(*value);
        if (rank < hil_rank(limit->low))
            value = &limit->low;
        else if (rank > hil_rank(limit->high))
            value = &limit->high;
        hil_plant.u[i] = *value;
    }
    hil_port_apply_input(hil_plant.u);
}

void hil_set_safe_input(const float *u)
{
    for (uint8_t i = 0; i < hil_port_rig()->inputs; i++)
        hil_plant.safe[i] = u[i];
}
