#include "sensors.h"

#include <math.h>

#include <simavr/avr_adc.h>

#include "chance.h"
#include "pins.h"

#define VCC 5.0
#define ADC_NOISE 0.005 /* V, which is a count */
#define HUM 0.02        /* V, on a wire that ends nowhere */
#define MAINS_HZ 50

typedef struct {
    avr_irq_t *signal;
    avr_ioport_t *port;
    uint8_t mask;
    bool level, spiked, spike_level;
} line;

typedef struct {
    line lines[2];
    int64_t count;
    double before, after; /* The plant's counts at the ends of the move. */
} encoder;

static avr_t *chip;
static encoder encoders[MOST_ENCODERS];
static int encoder_count;
static double spike_chance, spike_seconds;
static bool cut;
static double analog_volts;
static avr_cycle_count_t move_began;
static unsigned move_cycles;

/* simavr is told the level as a pull as well, or a write to the port would pull the line up. */
static void show(line *wire)
{
    bool level = wire->spiked ? wire->spike_level : wire->level;
    uint8_t others = wire->port->external.pull_value & ~wire->mask;
    wire->port->external.pull_mask |= wire->mask;
    wire->port->external.pull_value = level ? others | wire->mask : others;
    avr_raise_irq(wire->signal, level);
}

/* A cut line is pulled up. */
static void set_lines(encoder *sensor)
{
    bool loose = cut && sensor == &encoders[encoder_count - 1];
    sensor->lines[0].level = loose || (sensor->count + 1) >> 1 & 1;
    sensor->lines[1].level = loose || sensor->count >> 1 & 1;
    show(&sensor->lines[0]);
    show(&sensor->lines[1]);
}

/* When the encoder next changes within this move, or 0. */
static avr_cycle_count_t next_edge(const encoder *sensor)
{
    int64_t last = (int64_t)floor(sensor->after);
    if (last == sensor->count)
        return 0;
    double edge = (double)sensor->count + (last > sensor->count);
    double share = fmax(0, fmin(1, (edge - sensor->before) / (sensor->after - sensor->before)));
    avr_cycle_count_t when = move_began + (avr_cycle_count_t)(share * (move_cycles - 1));
    return when > chip->cycle ? when : chip->cycle + 1;
}

static avr_cycle_count_t on_edge(avr_t *avr, avr_cycle_count_t when, void *which)
{
    encoder *sensor = which;
    (void)avr, (void)when;
    sensor->count += floor(sensor->after) > sensor->count ? 1 : -1;
    set_lines(sensor);
    return next_edge(sensor);
}

void sensors_play(const plant_output *output, avr_cycle_count_t began, unsigned cycles)
{
    move_began = began;
    move_cycles = cycles;
    if (!cut)
        analog_volts = output->sensor;
    for (int i = 0; i < encoder_count; i++) {
        encoder *sensor = &encoders[i];
        sensor->before = sensor->after;
        sensor->after = output->counts[i];
        avr_cycle_timer_cancel(chip, on_edge, sensor);
        avr_cycle_count_t edge = next_edge(sensor);
        if (edge)
            avr_cycle_timer_register(chip, edge - chip->cycle, on_edge, sensor);
    }
}

void sensors_cut(void)
{
    cut = true;
    if (encoder_count)
        set_lines(&encoders[encoder_count - 1]);
}

static avr_cycle_count_t on_spike_over(avr_t *avr, avr_cycle_count_t when, void *which)
{
    line *wire = which;
    (void)avr, (void)when;
    wire->spiked = false;
    show(wire);
    return 0;
}

/* The motor's leads couple into the lines, and drag them along for a moment. */
void sensors_disturb(bool upwards)
{
    if (!spike_chance)
        return;
    for (int i = 0; i < 2 * encoder_count; i++) {
        line *wire = &encoders[i / 2].lines[i % 2];
        if (chance_between(0, 1) >= spike_chance)
            continue;
        wire->spiked = true;
        wire->spike_level = upwards;
        show(wire);
        double cycles = chance_between(spike_seconds / 3, spike_seconds) * chip->frequency;
        avr_cycle_timer_register(chip, (avr_cycle_count_t)cycles, on_spike_over, wire);
    }
}

void sensors_restore(void)
{
    for (int i = 0; i < 2 * encoder_count; i++) {
        line *wire = &encoders[i / 2].lines[i % 2];
        wire->spiked = false;
        if (wire->level)
            chip->data[wire->port->r_pin] |= wire->mask;
        show(wire);
    }
}

/* A loose wire keeps its last voltage, which looks like a reading. Only a pull-up gives it away. */
static double loose_volts(void)
{
    pin at = pins_of(chip)->analog;
    if (chip->data[pin_port(chip, at)->r_port] >> at.bit & 1)
        return VCC;
    return analog_volts + HUM * sin(TURN * MAINS_HZ * (double)chip->cycle / chip->frequency);
}

static void on_conversion(avr_irq_t *irq, uint32_t channel, void *input)
{
    double volts = (cut ? loose_volts() : analog_volts) + ADC_NOISE * chance_normal();
    (void)irq, (void)channel;
    /* simavr has 1023 steps, where the chip has 1024. */
    avr_raise_irq(input, (uint32_t)lround(1000 * fmax(0, fmin(volts * 1024 / 1023, VCC))));
}

static void connect_analog(void)
{
    avr_irq_t *adc = avr_io_getirq(chip, AVR_IOCTL_ADC_GETIRQ, 0);
    avr_irq_register_notify(adc + ADC_IRQ_OUT_TRIGGER, on_conversion, adc + ADC_IRQ_ADC0);
}

void sensors_connect(avr_t *avr, int count, double spikes, double spike_us)
{
    chip = avr;
    chip->vcc = chip->avcc = 1000 * VCC;
    encoder_count = count;
    spike_chance = spikes;
    spike_seconds = spike_us * 1e-6;
    if (!count)
        connect_analog();
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < 2; j++) {
            pin at = pins_of(chip)->encoders[i][j];
            encoders[i].lines[j] = (line){.signal = pin_signal(chip, at),
                                          .port = pin_port(chip, at),
                                          .mask = (uint8_t)(1 << at.bit)};
        }
        set_lines(&encoders[i]);
    }
}
