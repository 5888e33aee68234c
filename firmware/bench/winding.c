#include "winding.h"

#include <math.h>

#define DIODE_DROP 0.7 /* V */

double shrink(double value, double by)
{
    return copysign(fmax(fabs(value) - by, 0), value);
}

/* Let the current approach `steady`, and return the charge that passes. */
static double conduct(double *current, double steady, double lag, double seconds)
{
    double change = (steady - *current) * -expm1(-seconds / lag);
    *current += change;
    return steady * seconds - change * lag;
}

/* The diodes turn the supply against the current until it has died away. */
static double coast(double *current, double steady, double lag, double seconds)
{
    if (steady * *current >= 0)
        return *current ? conduct(current, steady, lag, seconds) : 0;
    double lasts = lag * log1p(-*current / steady);
    double charge = conduct(current, steady, lag, fmin(seconds, lasts));
    if (lasts < seconds)
        *current = 0;
    return charge;
}

double winding_torque(const winding *coil, double *current, double speed, plant_input input)
{
    double lag = coil->inductance / coil->resistance, induced = coil->constant * speed;
    double volts = shrink(input.volts, coil->dead_band);
    double charge = conduct(current, (volts - induced) / coil->resistance, lag, input.driven);
    if (input.coasting > 0) {
        double clamp = -copysign(input.supply + 2 * DIODE_DROP, *current);
        charge += coast(current, (clamp - induced) / coil->resistance, lag, input.coasting);
    }
    return coil->constant * charge / (input.driven + input.coasting);
}
