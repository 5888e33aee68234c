#include "chip.h"

#include <stddef.h>

#include <simavr/avr_extint.h>

/* The same on an ATmega328P and an ATmega2560. */
#define OCR1AL 0x88
#define OCR1BL 0x8A
#define EECR 0x3F
#define EERE 1
#define EEPE 2
#define EEMPE 4

#define EEPROM_READ_CYCLES 4
#define EEPROM_WRITE_US 3400

static avr_io_write_t write_duty, write_eeprom_control;

/* simavr misses a new duty on timer 1 if its low byte is unchanged. Make it see a change. */
static void on_duty(avr_t *avr, avr_io_addr_t address, uint8_t low, void *timer)
{
    static unsigned duties[2];
    unsigned *before = &duties[address == OCR1BL];
    unsigned duty = (unsigned)avr->data[address + 1] << 8 | low;
    if (duty != *before)
        avr->data[address] = (uint8_t)~low;
    *before = duty;
    write_duty(avr, address, low, timer);
}

static avr_cycle_count_t on_written(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    (void)when, (void)unused;
    avr->data[EECR] &= (uint8_t)~EEPE;
    return 0;
}

/* simavr's EEPROM takes no time. A real one halts the processor to read, and is slow to write. */
static void on_eeprom_control(avr_t *avr, avr_io_addr_t address, uint8_t value, void *eeprom)
{
    int writes = avr->data[EECR] & EEMPE && value & EEPE;
    write_eeprom_control(avr, address, value, eeprom);
    if (value & EERE)
        avr->cycle += EEPROM_READ_CYCLES;
    if (writes) {
        avr->data[EECR] |= EEPE;
        avr_cycle_timer_register_usec(avr, EEPROM_WRITE_US, on_written, NULL);
    }
}

/* simavr enters an interrupt in no time. That takes four cycles, or five on a Mega. */
static void on_interrupt(avr_irq_t *irq, uint32_t vector, void *chip)
{
    avr_t *avr = chip;
    (void)irq;
    if (vector)
        avr->cycle += 2 + avr->address_size;
}

static avr_io_write_t intercept(avr_t *chip, avr_io_addr_t address, avr_io_write_t ours)
{
    avr_io_write_t theirs = chip->io[AVR_DATA_TO_IO(address)].w.c;
    chip->io[AVR_DATA_TO_IO(address)].w.c = ours;
    return theirs;
}

/* Or simavr would look at an unused interrupt pin in every cycle for which that pin is low. */
static avr_cycle_count_t ignore_low_levels(avr_t *chip, avr_cycle_count_t when, void *unused)
{
    (void)when, (void)unused;
    for (uint8_t pin = 0; pin < EXTINT_COUNT; pin++)
        avr_extint_set_strict_lvl_trig(chip, pin, 0);
    return 0;
}

/* simavr resets its own parts after this one, so the correction has to wait for a cycle. */
static void on_reset(avr_io_t *io)
{
    avr_cycle_timer_register(io->avr, 1, ignore_low_levels, NULL);
}

void chip_correct(avr_t *chip)
{
    static avr_io_t corrections = {.kind = "corrections", .reset = on_reset};
    write_duty = intercept(chip, OCR1AL, on_duty);
    intercept(chip, OCR1BL, on_duty);
    write_eeprom_control = intercept(chip, EECR, on_eeprom_control);
    avr_irq_register_notify(avr_get_interrupt_irq(chip, AVR_INT_ANY) + AVR_INT_IRQ_RUNNING,
                            on_interrupt, chip);
    avr_register_io(chip, &corrections);
    on_reset(&corrections);
}
