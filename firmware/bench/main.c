/* An Uno or a Mega in simavr, with a plant on its pins and its serial port on a pseudo-terminal.
 *
 *     bench [-m] [-f] [-F] [-k PLANT] [-d DRIVER] [-s VOLTS] [-g SAG] [-t LOAD] [-T] [-c CUT_AT]
 *           [-B] [-b BOOT_LOADER.bin] [-r RESET_AT]... [-a BROWN_OUT] [-n SPIKES] [-w SPIKE_US]
 *           [-D] [-S SEED] [-l LOG] [-e EEPROM] [FIRMWARE.elf]
 *
 * It prints the port, and runs until it is signalled or its parent is gone. It then prints the
 * most bytes of RAM that the firmware used, stack included. SIGUSR1 presses the reset button. */
#define _DEFAULT_SOURCE
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_eeprom.h>
#include <simavr/sim_elf.h>

#include "chance.h"
#include "chip.h"
#include "power.h"
#include "usb.h"
#include "wiring.h"

#define FREQUENCY 16000000
#define TURN_US 1000
#define LEAD_TURNS 150
#define PAINT 0xC5
#define BOOT_SECTION 512 /* bytes, at the end of the flash */

static avr_t *chip;
static volatile sig_atomic_t ending, reset_pressed;

static void fail(const char *what)
{
    perror(what);
    exit(1);
}

static void on_signal(int number)
{
    if (number == SIGUSR1)
        reset_pressed = 1;
    else
        ending = number;
}

static void move_eeprom(const char *path, bool save)
{
    static uint8_t bytes[4096];
    avr_eeprom_desc_t all = {.ee = bytes, .size = chip->e2end + 1};
    FILE *file = fopen(path, save ? "wb" : "rb");
    if (save) {
        avr_ioctl(chip, AVR_IOCTL_EEPROM_GET, &all);
        if (!file || fwrite(all.ee, all.size, 1, file) != 1)
            fail(path);
    } else if (file && fread(bytes, all.size, 1, file) == 1) {
        avr_ioctl(chip, AVR_IOCTL_EEPROM_SET, &all);
    }
    if (file)
        fclose(file);
}

/* Time that was lost is never made up: the chip's watchdog must not outrun the host's clock. */
static void keep_to_real_time(void)
{
    static int64_t due;
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    int64_t now = (int64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000;
    due = (now - due > 10 * TURN_US ? now : due) + TURN_US;
    if (due - now > TURN_US)
        usleep((useconds_t)(due - now - TURN_US));
}

/* simavr talks on standard output, whose first line must be the port. */
static void log_errors(avr_t *avr, const int level, const char *format, va_list arguments)
{
    (void)avr;
    if (level <= LOG_ERROR)
        vfprintf(stderr, format, arguments);
}

static void load_boot_loader(const char *path)
{
    FILE *file = fopen(path, "rb");
    chip->reset_pc = chip->flashend + 1 - BOOT_SECTION;
    chip->codeend = chip->flashend;
    if (!file || !fread(chip->flash + chip->reset_pc, 1, BOOT_SECTION, file))
        fail(path);
    fclose(file);
}

/* With no `path`, there is no sketch. Empty flash would lead back into the boot loader until the
 * stack had overrun all of memory, which simavr does not survive, so the chip idles instead. */
static void load(const char *path, bool mega)
{
    static const uint8_t IDLE[] = {0xFF, 0xCF}; /* A jump to itself. */
    static elf_firmware_t firmware;
    avr_global_logger_set(log_errors);
    chip = avr_make_mcu_by_name(mega ? "atmega2560" : "atmega328p");
    if (!chip || avr_init(chip) || (path && elf_read_firmware(path, &firmware)))
        fail(path);
    chip->frequency = firmware.frequency = FREQUENCY;
    if (path)
        avr_load_firmware(chip, &firmware);
    else
        memcpy(chip->flash, IDLE, sizeof IDLE);
    chip_correct(chip);
    for (unsigned at = chip->ioend + 1U; at <= chip->ramend; at++)
        chip->data[at] = PAINT;
}

/* All but the stretch between the variables and the stack that still has its paint. */
static unsigned ram_used(void)
{
    unsigned run = 0, longest = 0;
    for (unsigned at = chip->ioend + 1U; at <= chip->ramend; at++) {
        run = chip->data[at] == PAINT ? run + 1 : 0;
        longest = run > longest ? run : longest;
    }
    return chip->ramend - chip->ioend - longest;
}

int main(int argc, char **argv)
{
    bench_setup setup = {.plant = plant_named("default"), .driver = driver_named("pwm-dir"),
                         .supply = 12, .cut_at = INFINITY, .brown_out = INFINITY, .spike_us = 3};
    bool mega = false, fast = false, hurry = false, checks_baud = false;
    const char *eeprom = NULL, *boot_loader = NULL;
    double reset_times[argc];
    setup.reset_at = reset_times;
    pid_t parent = getppid();
    for (int option; (option = getopt(argc, argv, "mfFTBDk:d:s:g:t:c:b:r:a:n:w:S:l:e:")) != -1;) {
        switch (option) {
        case 'm': mega = true; break;
        case 'f': fast = true; break;
        case 'F': fast = hurry = true; break;
        case 'k': setup.plant = plant_named(optarg); break;
        case 'd': setup.driver = driver_named(optarg); break;
        case 's': setup.supply = atof(optarg); break;
        case 'g': setup.sag = atof(optarg); break;
        case 't': setup.load = atof(optarg); break;
        case 'T': setup.steady = true; break;
        case 'c': setup.cut_at = atof(optarg); break;
        case 'B': checks_baud = true; break;
        case 'b': boot_loader = optarg; break;
        case 'r': reset_times[setup.resets++] = atof(optarg); break;
        case 'D': setup.from_drive = true; break;
        case 'a': setup.brown_out = atof(optarg); break;
        case 'n': setup.spikes = atof(optarg); break;
        case 'w': setup.spike_us = atof(optarg); break;
        case 'S': chance_seed(atol(optarg)); break;
        case 'e': eeprom = optarg; break;
        case 'l':
            if (!(setup.log = fopen(optarg, "w")))
                fail(optarg);
            break;
        default: return 2;
        }
    }
    if (!(argv[optind] || boot_loader) || !setup.plant || !setup.driver)
        return 2;
    setup.logs_resets = boot_loader || setup.resets || isfinite(setup.brown_out);

    load(argv[optind], mega);
    if (boot_loader)
        load_boot_loader(boot_loader);
    if (eeprom)
        move_eeprom(eeprom, false);
    power_connect(chip);
    wiring_connect(chip, &setup);
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    signal(SIGUSR1, on_signal);
    if (!usb_connect(chip, boot_loader != NULL, checks_baud))
        fail("Can't open a pseudo-terminal");

    int state = cpu_Running;
    int lead = 0; /* Turns that may still be made with no regard to real time. */
    while (!ending && getppid() == parent && state != cpu_Crashed && state != cpu_Done) {
        if (usb_poll())
            lead = LEAD_TURNS;
        if (reset_pressed) {
            reset_pressed = 0;
            power_reset(RESET_PIN);
        }
        chip->run_cycle_limit = 1000; /* Run on to the next event, not one instruction at a time. */
        avr_cycle_count_t end = chip->cycle + FREQUENCY / 1000000 * TURN_US;
        while (chip->cycle < end && state != cpu_Crashed && state != cpu_Done)
            state = avr_run(chip);
        if (setup.log)
            fflush(setup.log);
        /* To a chip in a hurry, a silence of the host is at most the lead longer than it was.
         * That is well inside its watchdog, and the ticks that it keeps. */
        if (hurry && lead > 0)
            lead--;
        else if (usb_host_present() || !fast)
            keep_to_real_time();
    }
    if (eeprom)
        move_eeprom(eeprom, true);
    printf("%u\n", ram_used());
    return state == cpu_Crashed;
}
