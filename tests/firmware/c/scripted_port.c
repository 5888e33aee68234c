#include "scripted_port.h"

#include <assert.h>
#include <string.h>

#include "hil_resets.h"

hil_rig rig;
uint32_t clock_us;
float state[HIL_MAX_STATES], input[HIL_MAX_INPUTS];
float proposal[HIL_MAX_INPUTS];
uint8_t storage[STORAGE_SIZE];

/* A placement takes this many turns, at the drive `steer_input`. Above 200 it never ends. */
uint32_t steer_turns;
float steer_input;

/* The power fails in write number `fatal_write`, and leaves `torn_byte` there. */
uint32_t writes, fatal_write;
uint8_t torn_byte;

bool host_reads, by_hand, relative_origin, hung;
uint32_t measured_at;

static uint8_t inbox[1 << 16], outbox[1 << 16];
static uint32_t fed, taken, sent;

void describe(const char *model, uint8_t states, uint8_t inputs, uint32_t storage_size, bool lasts)
{
    rig = (hil_rig){.model = model, .serial = "A1", .states = states, .inputs = inputs,
                    .period = 0.01f, .periods = {0.005f, 0.1f}, .late_us = 150, .steer_us = 1000,
                    .place_ms = 2000, .watchdog_ms = 500, .storage_size = storage_size,
                    .storage_lasts = lasts, .memory = &HIL_MEMORY, .walks = &HIL_WALKS,
                    .shield = &HIL_SHIELD, .periodic = &HIL_PERIODIC, .modes = &HIL_MODES,
                    .law = &HIL_LAW};
    for (int i = 0; i < HIL_MAX_STATES; i++)
        rig.state_limits[i] = (hil_range){-300, 300};
    for (int i = 0; i < HIL_MAX_INPUTS; i++) {
        rig.input_limits[i] = (hil_range){-10, 10};
        rig.safe_input[i] = 0.5f;
    }
    memset(storage, 0xFF, sizeof storage);
    memset(proposal, 0, sizeof proposal);
    memset(state, 0, sizeof state);
    clock_us = steer_turns = 0;
    steer_input = 3;
    relative_origin = hung = false;
    by_hand = false;
}

void compile_in(const uint8_t *table, uint32_t size)
{
    rig.table = table;
    rig.table_size = size;
}

void drop_features(void)
{
    rig.memory = 0;
    rig.walks = 0;
    rig.shield = 0;
    rig.periodic = 0;
    rig.modes = 0;
    rig.law = 0;
}

void drop_shield(void)
{
    rig.shield = 0;
}

void name_signals(const char *names)
{
    rig.names = names;
}

void rename_unit(void)
{
    rig.serial = "A2";
}

/* RAM outlives this. */
bool reset_chip(void)
{
    fed = taken = sent = writes = 0;
    fatal_write = UINT32_MAX;
    host_reads = true;
    return hil_start(&rig);
}

bool power_up(void)
{
    memset(&hil_resets, 0x5A, sizeof hil_resets);
    return reset_chip();
}

bool hil_port_relative_origin(void)
{
    return relative_origin;
}

bool hil_port_hung(void)
{
    return hung;
}

void feed(const uint8_t *bytes, uint32_t count)
{
    if (taken == fed)
        taken = fed = 0;
    assert(fed + count <= sizeof inbox);
    memcpy(inbox + fed, bytes, count);
    fed += count;
}

void pass_time(uint32_t steps)
{
    while (steps--) {
        clock_us += 100;
        hil_poll();
    }
}

uint32_t collect(uint8_t *bytes)
{
    uint32_t count = sent;
    memcpy(bytes, outbox, count);
    sent = 0;
    return count;
}

int hil_port_receive(void)
{
    return taken < fed ? inbox[taken++] : -1;
}

bool hil_port_send(uint8_t byte)
{
    if (!host_reads || sent == sizeof outbox)
        return false;
    outbox[sent++] = byte;
    return true;
}

uint32_t hil_port_clock_us(void)
{
    return clock_us;
}

void hil_port_read_state(float *x)
{
    memcpy(x, state, rig.states * sizeof *x);
    measured_at = clock_us;
}

void hil_port_apply_input(const float *u)
{
    for (int i = 0; i < rig.inputs; i++) {
        assert(u[i] >= -10 && u[i] <= 10);
        input[i] = u[i];
    }
}

void hil_port_propose(const float *x, bool first, float *u)
{
    (void)x, (void)first;
    memcpy(u, proposal, rig.inputs * sizeof *u);
}

float *hil_port_setting(uint8_t number, const char **name, uint8_t *of_state)
{
    (void)of_state;
    *name = "a-name-that-is-too-long";
    return number ? 0 : proposal;
}

#ifndef NO_STEERING
bool hil_port_steer(const float *target, const float *x, bool first, float *u)
{
    static uint32_t turns;
    (void)x;
    turns = first ? 0 : turns + 1;
    u[0] = steer_input;
    if (turns < steer_turns || target[0] > 200)
        return false;
    /* No rig lands exactly. */
    for (int i = 0; i < rig.states; i++)
        state[i] = target[i] + 0.25f;
    return true;
}
#endif

bool hil_port_released_by_hand(void)
{
    return by_hand;
}

uint8_t hil_port_load(uint32_t address)
{
    assert(address < rig.storage_size);
    return storage[address];
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    assert(address < rig.storage_size);
    if (writes <= fatal_write)
        storage[address] = writes == fatal_write ? torn_byte : byte;
    writes++;
}
