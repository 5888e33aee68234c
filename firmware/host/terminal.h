/* A serial port with no hardware behind it. */
#ifndef TERMINAL_H
#define TERMINAL_H

/* Open a raw pseudo-terminal, and print its name. Returns the device's end, which never blocks,
 * or -1 with errno set. */
int terminal_open(void);

#endif
