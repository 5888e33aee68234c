#include "wiring.h"

#include <math.h>

#include "bridge.h"
#include "pins.h"
#include "power.h"
#include "sensors.h"

#define SLICE 1024 /* cycles: one PWM period, so that a steady duty has a steady mean */
#define SLICES_PER_ROW 16
#define SLOW_PWM_SLICES 8    /* The sketch's period for an L298N. */
#define ANALOG_PWM_SLICES 32 /* That of analogWrite. */
#define DRAIN_SECONDS 600

static avr_t *chip;
static bench_setup setup;
static plant_output now;
static double drives[ANALOG_PWM_SLICES]; /* V, in the latest slices */
static unsigned slices;
static avr_cycle_count_t sync_rose;

static double seconds(void)
{
    return (double)chip->cycle / chip->frequency;
}

/* The mean over the last period of the PWM. */
static double mean_drive(void)
{
    unsigned span = setup.driver->drop ? SLOW_PWM_SLICES : 1;
    if (bridge_analog_period())
        span = ANALOG_PWM_SLICES;
    double sum = 0;
    for (unsigned back = 1; back <= span; back++)
        sum += drives[(slices - back) % ANALOG_PWM_SLICES];
    return sum / span;
}

static void write_header(void)
{
    const char *more = setup.plant->more_columns;
    fprintf(setup.log, "time_s,drive_v,%s,sync_cycles%s%s\n", setup.plant->value_column,
            more ? more : "", setup.logs_resets ? ",resets" : "");
}

static void write_row(avr_cycle_count_t sync_cycles)
{
    if (!setup.log)
        return;
    fprintf(setup.log, "%.6f,%.3f,%.3f,%llu", seconds(), mean_drive(), now.value,
            (unsigned long long)sync_cycles);
    if (setup.plant->write_more)
        setup.plant->write_more(setup.log);
    if (setup.logs_resets)
        fprintf(setup.log, ",%u", power_resets());
    fputc('\n', setup.log);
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

/* On and off for about a second each, never in step with the experiments. */
static double load_now(void)
{
    if (setup.steady || !setup.load)
        return setup.load;
    return sin(3.1 * seconds()) + 0.6 * sin(4.9 * seconds()) > 0 ? setup.load : 0;
}

static double supply_now(void)
{
    double full = fabs(setup.supply), drained = fmin(seconds() / DRAIN_SECONDS, 1);
    double drawn = fabs(now.current) * setup.plant->resistance / fmax(full, 1);
    return fmax(full - setup.sag * (drained + drawn), 0);
}

/* Feed the plant with what the driver did in this slice. Returns the mean drive in V. */
static double feed_plant(void)
{
    double cycles[BRIDGE_STATES];
    bridge_take(cycles);
    double supply = supply_now(), each = 1.0 / chip->frequency;
    double all = cycles[BRAKE] + cycles[FORWARDS] + cycles[BACKWARDS] + cycles[COAST];
    double coasting = SLICE * cycles[COAST] / all, driven = SLICE - coasting;
    double net = copysign(1, setup.supply) * (cycles[FORWARDS] - cycles[BACKWARDS]);
    plant_input input = {
        .volts = driven > 0 ? fmax(supply - setup.driver->drop, 0) * net / driven : 0,
        .driven = driven * each,
        .coasting = coasting * each,
        .supply = supply,
        .load = load_now(),
        .uptime = power_uptime(),
    };
    now = setup.plant->advance(setup.plant, input);
    return supply * net / SLICE;
}

/* Cause the faults that are due. A time that has been used becomes infinite. */
static void cause_faults(double drive)
{
    static double began = INFINITY;
    if (isinf(began) && (drive || !setup.from_drive))
        began = seconds();
    if (seconds() - began >= setup.cut_at) {
        setup.cut_at = INFINITY;
        sensors_cut();
    }
    for (int i = 0; i < setup.resets; i++) {
        if (seconds() - began >= setup.reset_at[i]) {
            setup.reset_at[i] = INFINITY;
            power_reset(RESET_PIN);
        }
    }
    /* A current against the drive flows back into the supply. */
    if (drive * now.current > 0 && fabs(now.current) > setup.brown_out)
        power_reset(BROWN_OUT);
}

static avr_cycle_count_t on_slice(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    double drive = drives[slices++ % ANALOG_PWM_SLICES] = feed_plant();
    (void)avr, (void)unused;
    sensors_play(&now, when, SLICE);
    cause_faults(drive);
    if (slices % SLICES_PER_ROW == 0)
        write_row(0);
    return when + SLICE;
}

/* A reset clears simavr's timers, ours among them. */
static void on_reset(avr_io_t *io)
{
    bridge_release();
    sensors_restore();
    sync_rose = 0;
    avr_cycle_timer_register(io->avr, SLICE, on_slice, NULL);
}

void wiring_connect(avr_t *avr, const bench_setup *wanted)
{
    static avr_io_t bench = {.kind = "bench", .reset = on_reset};
    chip = avr;
    setup = *wanted;
    if (setup.log)
        write_header();
    bridge_connect(chip, setup.driver, sensors_disturb);
    sensors_connect(chip, setup.plant->encoders, setup.spikes, setup.spike_us);
    avr_irq_register_notify(pin_signal(chip, pins_of(chip)->sync), on_sync_pin, NULL);
    avr_register_io(chip, &bench);
    on_reset(&bench);
}
