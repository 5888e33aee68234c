/* An RP2040 with no vendor library: 125 MHz from a 12 MHz crystal, UART 0 on GP0 and GP1, and the
 * microsecond timer. The program is loaded into SRAM and runs there. */
#include "board.h"

#include "hil.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CLK_REF_CTRL REGISTER(0x40008030)
#define CLK_REF_DIV REGISTER(0x40008034)
#define CLK_REF_SELECTED REGISTER(0x40008038)
#define CLK_SYS_CTRL REGISTER(0x4000803C)
#define CLK_SYS_DIV REGISTER(0x40008040)
#define CLK_SYS_SELECTED REGISTER(0x40008044)
#define CLK_PERI_CTRL REGISTER(0x40008048)
#define RESET REGISTER(0x4000C000)
#define RESET_DONE REGISTER(0x4000C008)
#define PSM_WDSEL REGISTER(0x40010008)
#define GPIO_CTRL(pin) REGISTER(0x40014004 + 8 * (pin))
#define XOSC_CTRL REGISTER(0x40024000)
#define XOSC_STATUS REGISTER(0x40024004)
#define XOSC_STARTUP REGISTER(0x4002400C)
#define PLL_CS REGISTER(0x40028000)
#define PLL_PWR REGISTER(0x40028004)
#define PLL_FBDIV REGISTER(0x40028008)
#define PLL_PRIM REGISTER(0x4002800C)
#define UART_DR REGISTER(0x40034000)
#define UART_FR REGISTER(0x40034018)
#define UART_IBRD REGISTER(0x40034024)
#define UART_FBRD REGISTER(0x40034028)
#define UART_LCR_H REGISTER(0x4003402C)
#define UART_CR REGISTER(0x40034030)
#define UART_IMSC REGISTER(0x40034038)
#define TIMER_RAW_LOW REGISTER(0x40054028)
#define WATCHDOG_CTRL REGISTER(0x40058000)
#define WATCHDOG_LOAD REGISTER(0x40058004)
#define WATCHDOG_TICK REGISTER(0x4005802C)
#define NVIC_ISER REGISTER(0xE000E100)
#define NVIC_ICER REGISTER(0xE000E180)
#define VTOR REGISTER(0xE000ED08)
#define AIRCR REGISTER(0xE000ED0C)

enum { IO_BANK = 1 << 5, PADS = 1 << 8, PLL = 1 << 12, TIMER = 1 << 21, UART = 1 << 22 };
enum { NONE_RECEIVED = 1 << 4, NO_ROOM = 1 << 5 };
#define UART_IRQ 20

extern uint32_t bss_start[], bss_end[], stack_top[];
int main(void);

/* The indices wrap with the ring, which so holds a window of up to 255 bytes. */
static volatile uint8_t ring[256], head, tail;
static uint32_t clock_origin;

static void await(volatile uint32_t *status, uint32_t bits)
{
    while ((*status & bits) != bits) {
    }
}

static void restart(uint32_t blocks)
{
    RESET |= blocks;
    RESET &= ~blocks;
    await(&RESET_DONE, blocks);
}

static void start_clocks(void)
{
    XOSC_STARTUP = 64 * 47; /* 64 ms, in units of 256 cycles: some crystals are slow. */
    XOSC_CTRL = 0xFABU << 12 | 0xAA0;
    await(&XOSC_STATUS, 1U << 31);

    /* The loader may have left the system on the PLL, which can't be changed under it. */
    CLK_SYS_CTRL &= ~1U;
    await(&CLK_SYS_SELECTED, 1U << 0);
    CLK_REF_CTRL = 2; /* The crystal. */
    await(&CLK_REF_SELECTED, 1U << 2);
    CLK_REF_DIV = CLK_SYS_DIV = 1U << 8;

    restart(PLL);
    PLL_CS = 1;
    PLL_FBDIV = 125;
    PLL_PWR &= ~(1U << 5 | 1U << 0);
    await(&PLL_CS, 1U << 31);
    PLL_PRIM = 6U << 16 | 2U << 12; /* 1500 MHz / 6 / 2 */
    PLL_PWR &= ~(1U << 3);

    CLK_SYS_CTRL = 0; /* Choose the PLL as the other source, and then switch to it. */
    CLK_SYS_CTRL = 1;
    await(&CLK_SYS_SELECTED, 1U << 1);
    CLK_PERI_CTRL = 1U << 11;
    WATCHDOG_TICK = 1U << 9 | 12; /* This also ticks the timer. */
}

void board_start(void)
{
    start_clocks();
    restart(IO_BANK | PADS | TIMER | UART);
    GPIO_CTRL(0) = GPIO_CTRL(1) = 2;
    UART_IBRD = 67; /* 125 MHz / 16 / 115200 = 67 + 52/64 */
    UART_FBRD = 52;
    UART_LCR_H = 3U << 5 | 1U << 4;     /* Eight bits, with the queues on. */
    UART_CR = 1U << 9 | 1U << 8 | 1U;   /* Receive, send, on. */
    UART_IMSC = 1U << 6 | 1U << 4;      /* Interrupt when bytes pile up, or wait. */
    NVIC_ISER = 1U << UART_IRQ;
    clock_origin = TIMER_RAW_LOW;
}

uint32_t board_clock_us(void)
{
    return TIMER_RAW_LOW - clock_origin;
}

void board_start_watchdog(void)
{
    PSM_WDSEL = 0x1FFFC; /* It resets all but the two oscillators. */
    board_feed_watchdog();
    WATCHDOG_CTRL |= 1U << 30;
}

void board_feed_watchdog(void)
{
    WATCHDOG_LOAD = 2 * 150000; /* It counts twice in each microsecond. */
}

static void uart_handler(void)
{
    while (!(UART_FR & NONE_RECEIVED)) {
        uint8_t byte = (uint8_t)UART_DR;
        if ((uint8_t)(head + 1) != tail)
            ring[head++] = byte;
    }
}

int hil_port_receive(void)
{
    return head == tail ? -1 : ring[tail++];
}

bool hil_port_send(uint8_t byte)
{
    if (UART_FR & NO_ROOM)
        return false;
    UART_DR = byte;
    return true;
}

/* This chip's own reset request leaves the pins driven, so they are released first. */
static void fault_handler(void)
{
    RESET |= IO_BANK | PADS;
    AIRCR = 0x05FA0004;
    for (;;) {
    }
}

static void (*const vectors[16 + 32])(void) __attribute__((aligned(256))) = {
    [2] = fault_handler, [3] = fault_handler, [16 + UART_IRQ] = uart_handler};

__attribute__((used)) static void start(void)
{
    NVIC_ICER = 0xFFFFFFFF;
    VTOR = (uint32_t)vectors;
    __asm__ volatile("cpsie i");
    for (uint32_t *to = bss_start; to < bss_end;)
        *to++ = 0;
    main();
    fault_handler();
}

/* A loader jumps to the first byte of SRAM. */
__attribute__((naked, section(".entry"))) void entry(void)
{
    __asm__("ldr r0, =stack_top\n mov sp, r0\n bl start\n .ltorg");
}
