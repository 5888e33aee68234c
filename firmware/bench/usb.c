#define _DEFAULT_SOURCE
#include "usb.h"

#include <math.h>
#include <poll.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include <simavr/avr_uart.h>

#include "chance.h"
#include "power.h"
#include "terminal.h"

/* The same on an ATmega328P and an ATmega2560. */
#define UCSR0A 0xC0
#define UBRR0L 0xC4
#define U2X0 2

#define BAUD_TOLERANCE 0.05
#define UPLOADERS_GREETING "0 "

static avr_t *chip;
static int port;
static bool resets, checks_baud, dtr, uart_full, host_present;
static double host_baud;

/* 0 if it is not known. A new terminal has 38400, so that rate need not be anyone's choice. */
static double baud_of(const struct termios *settings)
{
    static const struct {
        speed_t code;
        double baud;
    } RATES[] = {{B1200, 1200},     {B2400, 2400},     {B4800, 4800},     {B9600, 9600},
                 {B19200, 19200},   {B57600, 57600},   {B115200, 115200}, {B230400, 230400},
                 {B500000, 500000}, {B1000000, 1000000}};
    for (size_t i = 0; i < sizeof RATES / sizeof *RATES; i++)
        if (cfgetospeed(settings) == RATES[i].code)
            return RATES[i].baud;
    return 0;
}

/* Between two ends at different rates, a byte arrives as garbage. */
static uint8_t over_the_wire(uint8_t byte)
{
    unsigned divisor = (chip->data[UBRR0L] | chip->data[UBRR0L + 1] << 8) + 1U;
    double baud = chip->frequency / (chip->data[UCSR0A] & U2X0 ? 8.0 : 16.0) / divisor;
    if (checks_baud && host_baud && fabs(baud / host_baud - 1) > BAUD_TOLERANCE)
        return (uint8_t)chance_between(0, 256);
    return byte;
}

static void on_byte_sent(avr_irq_t *irq, uint32_t value, void *unused)
{
    uint8_t byte = over_the_wire((uint8_t)value);
    (void)irq, (void)unused;
    /* As on a wire, a byte that nobody takes is lost. */
    if (host_present && write(port, &byte, 1) < 0)
        return;
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *full)
{
    (void)irq, (void)value;
    uart_full = full != NULL;
}

static void on_reset(avr_io_t *io)
{
    (void)io;
    uart_full = false;
}

static avr_irq_t *uart(int which)
{
    return avr_io_getirq(chip, AVR_IOCTL_UART_GETIRQ('0'), which);
}

/* As on Linux, DTR rises when the port opens, and falls when it closes unless HUPCL was cleared. */
static void follow_dtr(const struct termios *settings)
{
    if (resets && host_present && !dtr)
        power_reset(RESET_PIN);
    dtr = host_present || (dtr && !(settings->c_cflag & HUPCL));
}

/* An uploader pulses DTR itself, which a terminal can't carry. Its greeting stands in for that. */
static bool is_uploader(const uint8_t *bytes, size_t size)
{
    return size == strlen(UPLOADERS_GREETING) && !memcmp(bytes, UPLOADERS_GREETING, size);
}

/* simavr hands the bytes to the chip at the baud rate, whether or not the sketch has room. */
bool usb_poll(void)
{
    static uint8_t bytes[64];
    static ssize_t size, taken;
    struct pollfd state = {.fd = port, .events = POLLIN};
    struct termios settings;
    poll(&state, 1, 0);
    host_present = !(state.revents & POLLHUP);
    tcgetattr(port, &settings);
    host_baud = baud_of(&settings);
    follow_dtr(&settings);
    if (taken >= size && state.revents & POLLIN) {
        size = read(port, bytes, sizeof bytes);
        taken = 0;
        if (resets && is_uploader(bytes, (size_t)size) && !power_in_boot_loader())
            power_reset(RESET_PIN);
    }
    ssize_t before = taken;
    while (taken < size && !uart_full)
        avr_raise_irq(uart(UART_IRQ_INPUT), over_the_wire(bytes[taken++]));
    return taken > before;
}

bool usb_host_present(void)
{
    return host_present;
}

bool usb_connect(avr_t *avr, bool wired_to_reset, bool garbles)
{
    static avr_io_t usb = {.kind = "usb", .reset = on_reset};
    uint32_t flags = 0; /* No echo on the console, and no sleeping when the chip polls. */
    struct termios settings;
    chip = avr;
    resets = wired_to_reset;
    checks_baud = garbles;
    avr_ioctl(chip, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte_sent, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_flow, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_flow, &uart_full);
    avr_register_io(chip, &usb);
    port = terminal_open();
    if (port < 0 || tcgetattr(port, &settings))
        return false;
    settings.c_cflag |= HUPCL;
    return !resets || !tcsetattr(port, TCSANOW, &settings);
}
