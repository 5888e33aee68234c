/* The one interrupt of the STM32F405 port. */
#ifndef USART1_H
#define USART1_H

#define BOARD_USART1_IRQ 37
void board_usart1_handler(void);

#endif
