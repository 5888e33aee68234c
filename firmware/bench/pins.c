#include "pins.h"

#include <string.h>

static const pinout UNO = {
    .drive = {{'B', 1}, {'B', 2}, {'B', 0}, {'D', 7}},        /* 9, 10, 8, 7 */
    .encoders = {{{'D', 2}, {'D', 3}}, {{'D', 4}, {'D', 5}}}, /* 2, 3; 4, 5 */
    .analog = {'C', 0},                                       /* A0 */
    .sync = {'B', 5},                                         /* 13 */
};

static const pinout MEGA = {
    .drive = {{'B', 5}, {'B', 6}, {'H', 5}, {'H', 4}},        /* 11, 12, 8, 7 */
    .encoders = {{{'E', 4}, {'E', 5}}, {{'D', 3}, {'D', 2}}}, /* 2, 3; 18, 19 */
    .analog = {'F', 0},                                       /* A0 */
    .sync = {'B', 7},                                         /* 13 */
};

const pinout *pins_of(const avr_t *chip)
{
    return strcmp(chip->mmcu, "atmega2560") ? &UNO : &MEGA;
}

avr_irq_t *pin_signal(avr_t *chip, pin at)
{
    return avr_io_getirq(chip, AVR_IOCTL_IOPORT_GETIRQ(at.port), at.bit);
}

avr_ioport_t *pin_port(avr_t *chip, pin at)
{
    avr_io_t *io = chip->io_port;
    while (io->irq_ioctl_get != (uint32_t)AVR_IOCTL_IOPORT_GETIRQ(at.port))
        io = io->next;
    return (avr_ioport_t *)io;
}
