/* A made-up hot-air blower. The air passes a heating wire, and then a tube with a TMP36 at its end.
 * A load is a draught: each mN m cools the air by 1 degree C. */
#include <math.h>

#include "plant.h"

#define ROOM 22.0       /* degrees C */
#define FULL_RISE 70.0  /* degrees C, at full duty from 12 V */
#define RESISTANCE 6.0  /* ohm */
#define WIRE_LAG 1.5    /* s */
#define SENSOR_LAG 0.3  /* s */
#define TUBE_STEP 0.001 /* s */
#define TUBE_STEPS 100

static double air = ROOM, sensor = ROOM;

/* Return the temperature that `entering` had when the air that now leaves the tube went in. */
static double through_tube(double entering, double seconds)
{
    static double rises[TUBE_STEPS], waited;
    static int oldest;
    if ((waited += seconds) >= TUBE_STEP) {
        waited -= TUBE_STEP;
        rises[oldest] = entering - ROOM;
        oldest = (oldest + 1) % TUBE_STEPS;
    }
    return ROOM + rises[oldest];
}

static plant_output advance(const plant *self, plant_input input)
{
    double seconds = input.driven + input.coasting;
    double power = fabs(input.volts) * input.supply / (12 * 12);
    (void)self;
    air += (ROOM + fmax(FULL_RISE * power - 1000 * input.load, 0) - air) * seconds / WIRE_LAG;
    sensor += (through_tube(air, seconds) - sensor) * seconds / SENSOR_LAG;
    return (plant_output){
        .value = sensor, .current = input.volts / RESISTANCE, .sensor = 0.5 + 0.01 * sensor};
}

const plant HEATER = {"heater", "temperature_c", 0, RESISTANCE, NULL, advance, NULL, NULL};
