#include "wiring.h"

#include <math.h>

#include <simavr/avr_ioport.h>
#include <simavr/sim_io.h>

#include "motor.h"

#define SLICE 1024 /* cycles: one PWM period, so that a steady duty has a steady mean */
#define SLICES_PER_ROW 16

typedef struct {
    char port;
    int bit;
} pin;

static const struct board {
    pin pwm, direction, a, b, sync;
} UNO = {{'B', 1}, {'B', 0}, {'D', 2}, {'D', 3}, {'B', 5}},
  MEGA = {{'B', 5}, {'H', 5}, {'E', 4}, {'E', 5}, {'B', 7}};

static avr_t *chip;
static FILE *log_file;
static double supply, volts;
static motor now, before;

static struct {
    bool pwm, forwards;
    avr_cycle_count_t since;
    int64_t charge; /* Cycles of drive in this slice, signed by the direction. */
} bridge;

static struct {
    avr_irq_t *a, *b;
    int64_t count;
    avr_cycle_count_t slice_began;
} encoder;

static avr_cycle_count_t sync_rose;

static void write_row(avr_cycle_count_t sync_cycles)
{
    if (log_file)
        fprintf(log_file, "%.6f,%.3f,%.3f,%llu\n", (double)chip->cycle / chip->frequency, volts,
                now.speed, (unsigned long long)sync_cycles);
}

static void integrate_bridge(void)
{
    int64_t cycles = bridge.pwm ? (int64_t)(chip->cycle - bridge.since) : 0;
    bridge.charge += bridge.forwards ? cycles : -cycles;
    bridge.since = chip->cycle;
}

static void on_bridge_pin(avr_irq_t *irq, uint32_t level, void *line)
{
    (void)irq;
    integrate_bridge();
    *(bool *)line = level & 1;
}

static void on_sync_pin(avr_irq_t *irq, uint32_t level, void *unused)
{
    (void)irq, (void)unused;
    if (level & 1 && !sync_rose)
        sync_rose = chip->cycle;
    if (!(level & 1) && sync_rose) {
        write_row(chip->cycle - sync_rose);
        sync_rose = 0;
    }
}

/* When the encoder next changes within this slice, or 0. It plays back the slice just computed. */
static avr_cycle_count_t next_edge(void)
{
    int64_t last = (int64_t)floor(now.counts);
    if (last == encoder.count)
        return 0;
    double edge = (double)encoder.count + (last > encoder.count);
    double share = fmax(0, fmin(1, (edge - before.counts) / (now.counts - before.counts)));
    avr_cycle_count_t when = encoder.slice_began + (avr_cycle_count_t)(share * (SLICE - 1));
    return when > chip->cycle ? when : chip->cycle + 1;
}

static avr_cycle_count_t on_edge(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    (void)avr, (void)when, (void)unused;
    encoder.count += floor(now.counts) > encoder.count ? 1 : -1;
    avr_raise_irq(encoder.a, (encoder.count + 1) >> 1 & 1);
    avr_raise_irq(encoder.b, encoder.count >> 1 & 1);
    return next_edge();
}

static avr_cycle_count_t on_slice(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    static unsigned slices;
    (void)unused;
    integrate_bridge();
    volts = supply * (double)bridge.charge / SLICE;
    bridge.charge = 0;
    before = now;
    motor_advance(&now, volts, (double)SLICE / avr->frequency);

    encoder.slice_began = when;
    avr_cycle_timer_cancel(avr, on_edge, NULL);
    avr_cycle_count_t edge = next_edge();
    if (edge)
        avr_cycle_timer_register(avr, edge - avr->cycle, on_edge, NULL);
    if (++slices % SLICES_PER_ROW == 0)
        write_row(0);
    return when + SLICE;
}

/* A reset releases the pins, so the resistor pulls PWM down. It also clears simavr's timers. */
static void on_reset(avr_io_t *io)
{
    integrate_bridge();
    bridge.pwm = false;
    sync_rose = 0;
    avr_cycle_timer_register(io->avr, SLICE, on_slice, NULL);
}

static avr_irq_t *line(pin at)
{
    return avr_io_getirq(chip, AVR_IOCTL_IOPORT_GETIRQ(at.port), at.bit);
}

void wiring_connect(avr_t *avr, bool mega, double supply_volts, FILE *log)
{
    static avr_io_t bench = {.kind = "bench", .reset = on_reset};
    const struct board *board = mega ? &MEGA : &UNO;
    chip = avr;
    supply = supply_volts;
    log_file = log;
    if (log)
        fputs("time_s,drive_v,speed_rad_s,sync_cycles\n", log);
    avr_irq_register_notify(line(board->pwm), on_bridge_pin, &bridge.pwm);
    avr_irq_register_notify(line(board->direction), on_bridge_pin, &bridge.forwards);
    avr_irq_register_notify(line(board->sync), on_sync_pin, NULL);
    encoder.a = line(board->a);
    encoder.b = line(board->b);
    avr_register_io(chip, &bench);
    on_reset(&bench);
}
