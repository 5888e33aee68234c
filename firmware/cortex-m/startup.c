/* From reset to main, with no C library. */
#include <stdint.h>

#include "usart1.h"

#define AIRCR (*(volatile uint32_t *)0xE000ED0C)
#define CPACR (*(volatile uint32_t *)0xE000ED88)

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

int main(void);

void reset_handler(void)
{
    CPACR |= 0xFU << 20; /* The floating-point unit. */
    __asm__ volatile("dsb; isb");
    for (uint32_t *from = data_image, *to = data_start; to < data_end;)
        *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;)
        *to++ = 0;
    main();
    for (;;) {
    }
}

/* A reset releases every pin, where a halt would leave the rig driven. */
static void fault_handler(void)
{
    AIRCR = 0x05FA0004;
    for (;;) {
    }
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*exceptions[15])(void);
    void (*interrupts[BOARD_USART1_IRQ + 1])(void);
} vectors = {
    stack_top,
    {reset_handler, fault_handler, fault_handler},
    {[BOARD_USART1_IRQ] = board_usart1_handler},
};
