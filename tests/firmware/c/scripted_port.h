/* A port whose clock, link, state and power supply a test works by hand. */
#ifndef SCRIPTED_PORT_H
#define SCRIPTED_PORT_H

#include "hil.h"

#define STORAGE_SIZE 65536

extern hil_rig rig;
extern uint32_t clock_us;
extern float state[HIL_MAX_STATES], input[HIL_MAX_INPUTS], proposal[HIL_MAX_INPUTS];
extern uint8_t storage[STORAGE_SIZE];

/* `model` must outlive the rig. States lie within ±300, inputs within ±10, and 0.5 is safe. */
void describe(const char *model, uint8_t states, uint8_t inputs, uint32_t storage_size, bool lasts);
bool power_up(void);
void feed(const uint8_t *bytes, uint32_t count);

/* Poll once in each of `steps` steps of 100 microseconds. */
void pass_time(uint32_t steps);

/* Take what the device has sent, and say how much that is. */
uint32_t collect(uint8_t *bytes);

#endif
