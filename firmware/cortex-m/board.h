/* An STM32F405 with no vendor library: USART1 on PA9 and PA10, and a clock from TIM2. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Start both. The board then supplies hil_port_receive and hil_port_send. */
void board_start(void);

uint32_t board_clock_us(void);

#define BOARD_USART1_IRQ 37
void board_usart1_handler(void);

#endif
