/* Resets the chip, as its reset pin and its supply do. */
#ifndef POWER_H
#define POWER_H

#include <stdbool.h>

#include <simavr/sim_avr.h>

/* Each is its flag in MCUSR. */
typedef enum { POWER_ON = 1, RESET_PIN = 2, BROWN_OUT = 4 } reset_cause;

/* If the chip has a boot loader, its reset_pc must already lead there. */
void power_connect(avr_t *chip);

/* The chip stops after this instruction, and starts again once its oscillator has settled. */
void power_reset(reset_cause cause);

/* How many resets there have been since power-up, the watchdog's among them. */
unsigned power_resets(void);

bool power_in_boot_loader(void);

/* Seconds since the sketch started. If opening the port resets the board, a person does that first,
 * so this is 0 until the first reset. */
double power_uptime(void);

#endif
