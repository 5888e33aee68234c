/* What main.c needs of a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Start a UART and a clock. The board then supplies hil_port_receive and hil_port_send. */
void board_start(void);

uint32_t board_clock_us(void);

/* Start the chip's watchdog. After about 0.15 s with no feed, a reset frees every pin. */
void board_start_watchdog(void);
void board_feed_watchdog(void);

#endif
