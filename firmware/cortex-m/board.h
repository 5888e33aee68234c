/* What main.c needs of a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Start a UART and a clock. The board then supplies hil_port_receive and hil_port_send. */
void board_start(void);

uint32_t board_clock_us(void);

#endif
