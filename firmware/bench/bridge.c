#include "bridge.h"

#include <string.h>

#include "pins.h"

/* Timer 1 is the same on an ATmega328P and an ATmega2560. */
#define TCCR1A 0x80
#define TCCR1B 0x81
#define OCR1AL 0x88
#define PWM_PINS 2
#define LOOK_CYCLES 1024

static avr_t *chip;
static const driver *kind;
static void (*on_switch)(bool on);

static bool port_levels[DRIVE_PINS];
static struct {
    bool drives, level;
} timer_pins[PWM_PINS];

static bridge_state state;
static avr_cycle_count_t since;
static double spent[BRIDGE_STATES];

static void update(void)
{
    bool pins[DRIVE_PINS];
    for (int i = 0; i < DRIVE_PINS; i++)
        pins[i] = i < PWM_PINS && timer_pins[i].drives ? timer_pins[i].level : port_levels[i];
    spent[state] += (double)(chip->cycle - since);
    since = chip->cycle;
    bridge_state before = state;
    state = kind->state(pins);
    if (state != before)
        on_switch(state == FORWARDS || state == BACKWARDS);
}

static void on_pin(avr_irq_t *irq, uint32_t level, void *line)
{
    (void)irq;
    *(bool *)line = level & 1;
    update();
}

unsigned bridge_analog_period(void)
{
    static const unsigned PRESCALERS[8] = {0, 1, 8, 64, 256, 1024};
    bool phase_correct = (chip->data[TCCR1A] & 3) == 1 && !(chip->data[TCCR1B] & 0x18);
    return phase_correct ? 510 * PRESCALERS[chip->data[TCCR1B] & 7] : 0;
}

/* simavr makes no edges in phase-correct PWM, which analogWrite uses. So they are made here. */
static avr_cycle_count_t on_timer(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    unsigned period = bridge_analog_period(), wait = LOOK_CYCLES;
    (void)unused;
    for (int i = 0; i < PWM_PINS; i++) {
        timer_pins[i].drives = period && avr->data[TCCR1A] & 0x80 >> 2 * i;
        if (!timer_pins[i].drives)
            continue;
        unsigned high = avr->data[OCR1AL + 2 * i] * (period / 255), phase = when % period;
        timer_pins[i].level = phase < high;
        unsigned left = (phase < high ? high : period) - phase;
        wait = left < wait ? left : wait;
    }
    update();
    return when + wait;
}

void bridge_release(void)
{
    memset(port_levels, 0, sizeof port_levels);
    memset(timer_pins, 0, sizeof timer_pins);
    update();
    avr_cycle_timer_register(chip, LOOK_CYCLES, on_timer, NULL);
}

void bridge_take(double *cycles)
{
    update();
    memcpy(cycles, spent, sizeof spent);
    memset(spent, 0, sizeof spent);
}

void bridge_connect(avr_t *avr, const driver *wanted, void (*switched)(bool on))
{
    chip = avr;
    kind = wanted;
    on_switch = switched;
    state = kind->state(port_levels);
    for (int i = 0; i < DRIVE_PINS; i++)
        avr_irq_register_notify(pin_signal(chip, pins_of(chip)->drive[i]), on_pin, &port_levels[i]);
}
