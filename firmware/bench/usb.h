/* The board's USB bridge, which joins the chip's serial port to a pseudo-terminal. */
#ifndef USB_H
#define USB_H

#include <stdbool.h>

#include <simavr/sim_avr.h>

/* Open the terminal and print its name. If `resets`, DTR is wired to the chip's reset pin. If
 * `checks_baud`, bytes are garbled unless the host has chosen the chip's baud rate. */
bool usb_connect(avr_t *chip, bool resets, bool checks_baud);

/* Hand the host's bytes to the chip. Returns whether there were any. */
bool usb_poll(void);

/* Whether a program has the port open. */
bool usb_host_present(void);

#endif
