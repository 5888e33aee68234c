/* An STM32F405 with no vendor library: USART1 on PA9 and PA10, and a clock from TIM2. */
#include "board.h"

#include "hil.h"
#include "usart1.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define RCC_CR REGISTER(0x40023800)
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APB1ENR REGISTER(0x40023840)
#define RCC_APB2ENR REGISTER(0x40023844)
#define GPIOA_MODER REGISTER(0x40020000)
#define GPIOA_AFRH REGISTER(0x40020024)
#define USART1_SR REGISTER(0x40011000)
#define USART1_DR REGISTER(0x40011004)
#define USART1_BRR REGISTER(0x40011008)
#define USART1_CR1 REGISTER(0x4001100C)
#define TIM2_CR1 REGISTER(0x40000000)
#define TIM2_EGR REGISTER(0x40000014)
#define TIM2_CNT REGISTER(0x40000024)
#define TIM2_PSC REGISTER(0x40000028)
#define TIM2_ARR REGISTER(0x4000002C)
#define IWDG_KR REGISTER(0x40003000)
#define IWDG_RLR REGISTER(0x40003008)
#define NVIC_ISER1 REGISTER(0xE000E104)

#define RECEIVED (1U << 5)
#define CAN_SEND (1U << 7)

/* The chip runs from its internal oscillator, as it does after a reset. */
#define CLOCK_HZ 16000000U
/* QEMU has no clock controller, which then reads as zero, and feeds its timers 1 GHz. */
#define TIMER_HZ (RCC_CR ? CLOCK_HZ : 1000000000U)

/* The indices wrap with the ring, which so holds a window of up to 255 bytes. */
static volatile uint8_t ring[256], head, tail;
static uint32_t clock_origin;

void board_start(void)
{
    RCC_AHB1ENR |= 1U << 0; /* GPIOA */
    RCC_APB1ENR |= 1U << 0; /* TIM2 */
    RCC_APB2ENR |= 1U << 4; /* USART1 */
    (void)RCC_APB2ENR;      /* A peripheral needs two cycles after its clock starts. */

    GPIOA_AFRH |= 7U << 4 | 7U << 8;
    GPIOA_MODER |= 2U << 18 | 2U << 20;
    USART1_BRR = (CLOCK_HZ + 115200 / 2) / 115200;
    USART1_CR1 = 1U << 13 | 1U << 5 | 1U << 3 | 1U << 2; /* On, interrupt, send, receive. */
    NVIC_ISER1 = 1U << (BOARD_USART1_IRQ - 32);

    TIM2_PSC = TIMER_HZ / 1000000 - 1;
    TIM2_ARR = 0xFFFFFFFF;
    TIM2_EGR = 1; /* Load the prescaler. */
    TIM2_CR1 = 1;
    clock_origin = TIM2_CNT;
}

uint32_t board_clock_us(void)
{
    return TIM2_CNT - clock_origin;
}

void board_start_watchdog(void)
{
    IWDG_KR = 0xCCCC; /* Start. */
    IWDG_KR = 0x5555; /* Unlock. */
    IWDG_RLR = 1200;  /* At 32 kHz, over the default of 4. */
}

void board_feed_watchdog(void)
{
    IWDG_KR = 0xAAAA;
}

void board_usart1_handler(void)
{
    /* Reading the status and then the data also clears an overrun. */
    uint32_t status = USART1_SR;
    uint8_t byte = (uint8_t)USART1_DR;
    if (status & RECEIVED && (uint8_t)(head + 1) != tail)
        ring[head++] = byte;
}

int hil_port_receive(void)
{
    return head == tail ? -1 : ring[tail++];
}

bool hil_port_send(uint8_t byte)
{
    if (!(USART1_SR & CAN_SEND))
        return false;
    USART1_DR = byte;
    return true;
}
