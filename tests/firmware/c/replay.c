/* Runs the executor of an emulated chip on the cases in cases.h, and sends each decision:
 * outcome, W and the input. A fault resets the executor. */
#include "hil_bytes.h"
#include "hil_executor.h"
#include "hil_image.h"
#include "hil_law.h"
#include "hil_rig.h"

#ifdef __AVR__
#include <avr/io.h>
#define IN_FLASH PROGMEM

static void board_start(void)
{
    UCSR0A = _BV(U2X0);
    UCSR0B = _BV(TXEN0) | _BV(RXEN0);
}

int hil_port_receive(void)
{
    return UCSR0A & _BV(RXC0) ? UDR0 : -1;
}

bool hil_port_send(uint8_t byte)
{
    if (!(UCSR0A & _BV(UDRE0)))
        return false;
    UDR0 = byte;
    return true;
}
#else
#include "board.h"
#define IN_FLASH
#endif

/* Per case: the image's size u32, the count of states u32, the image, the states.
 * For a shield, the wanted input follows each state, and for a law, a set-point for each input. */
static const uint8_t CASES[] IN_FLASH = {
#include "cases.h"
};

hil_plant_state hil_plant;

const hil_rig *hil_port_rig(void)
{
    return hil_plant.rig;
}

bool hil_within(const float *values, const hil_range *limits, uint8_t count)
{
    (void)values, (void)limits, (void)count;
    return true;
}

uint8_t hil_port_load(uint32_t address)
{
    return (uint8_t)address;
}

static uint32_t take(const uint8_t **at)
{
    uint8_t bytes[4];
    for (uint8_t i = 0; i < 4; i++)
        bytes[i] = HIL_TABLE_BYTE((*at)++);
    return hil_get_u32(bytes);
}

static float proposal[HIL_MAX_INPUTS];

void hil_port_propose(const float *x, bool first, float *u)
{
    (void)x, (void)first;
    for (uint8_t i = 0; i < hil_plant.rig->inputs; i++)
        u[i] = proposal[i];
}

static void replay_tick(const uint8_t **at, const hil_rig *rig)
{
    float x[HIL_MAX_STATES], u[HIL_MAX_INPUTS], value[HIL_MAX_INPUTS];
    uint8_t record[5 + sizeof u];
    for (uint8_t i = 0; i < rig->states; i++)
        x[i] = hil_float_of(take(at));
    for (uint8_t i = 0; hil_image.shields && i < rig->inputs; i++)
        proposal[i] = hil_float_of(take(at));
    for (uint8_t i = 0; hil_image.has_law && i < rig->inputs; i++) {
        uint8_t request[5] = {i}, reply[32], *reply_end = reply;
        hil_put_u32(request + 1, take(at));
        rig->law->set(request, sizeof request, 0, &reply_end);
    }
    record[0] = hil_executor_tick(x, u, value);
    hil_executor_applied();
    uint8_t *end = hil_put_floats(hil_put_floats(record + 1, value, 1), u, rig->inputs);
    for (const uint8_t *byte = record; byte < end;)
        byte += hil_port_send(*byte);
    if (record[0] == HIL_TICK_FAULT)
        hil_executor_reset();
}

int main(void)
{
    static hil_rig rig = {.model = "", .memory = &HIL_MEMORY, .shield = &HIL_SHIELD,
                          .periodic = &HIL_PERIODIC, .modes = &HIL_MODES, .law = &HIL_LAW};
    hil_plant.rig = &rig;
    board_start();
    while (hil_port_receive() < 0) {
    }
    for (const uint8_t *at = CASES; at < CASES + sizeof CASES;) {
        uint32_t size = take(&at), count = take(&at);
        rig.table = at;
        rig.states = HIL_TABLE_BYTE(at + 6);
        rig.inputs = HIL_TABLE_BYTE(at + 7);
        if (hil_image_open(0, size) != HIL_ACCEPTED)
            break;
        hil_executor_reset();
        for (at += size; count--;)
            replay_tick(&at, &rig);
    }
    for (;;) {
    }
}
