#include "power.h"

#include <simavr/sim_time.h>

#define MCUSR 0x54
#define START_UP_US 65000 /* As an Uno's fuses have it. */

static avr_t *chip;
static avr_run_t run_program;
static unsigned resets;
static uint8_t causes;
static avr_cycle_count_t starts_at, sketch_began;

static void on_reset(avr_io_t *io)
{
    resets++;
    sketch_began = io->avr->cycle;
}

/* The plant goes on while the processor stands. */
static void wait_for_oscillator(avr_t *avr)
{
    avr->cycle += 1 + avr_cycle_timer_process(avr);
    if (avr->cycle >= starts_at)
        avr->run = run_program;
}

/* simavr can't be reset from within one of its timers, so this runs in place of an instruction. */
static void reset(avr_t *avr)
{
    causes |= avr->data[MCUSR];
    avr_reset(avr);
    avr->data[MCUSR] |= causes;
    causes = 0;
    starts_at = avr->cycle + avr_usec_to_cycles(avr, START_UP_US);
    avr->run = wait_for_oscillator;
}

void power_reset(reset_cause cause)
{
    causes |= cause;
    if (chip->run == run_program || chip->run == wait_for_oscillator)
        chip->run = reset;
}

unsigned power_resets(void)
{
    return resets;
}

bool power_in_boot_loader(void)
{
    return chip->reset_pc && chip->pc >= chip->reset_pc;
}

double power_uptime(void)
{
    if (power_in_boot_loader() || (chip->reset_pc && !resets))
        sketch_began = chip->cycle;
    return (double)(chip->cycle - sketch_began) / chip->frequency;
}

void power_connect(avr_t *avr)
{
    static avr_io_t power = {.kind = "power", .reset = on_reset};
    chip = avr;
    run_program = chip->run;
    chip->pc = chip->reset_pc;
    chip->data[MCUSR] = POWER_ON;
    avr_register_io(chip, &power);
}
