/* The device side of hil. A port fills in a hil_rig, defines the hooks below, calls hil_start
 * once and hil_poll for ever. Nothing here may be called from an interrupt. */
#ifndef HIL_H
#define HIL_H

#include <stdbool.h>
#include <stdint.h>

#include "hil_config.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float low, high;
} hil_range;

/* Optional features. A rig names those that it wants, and the linker drops the others. */
extern const struct hil_memory HIL_MEMORY; /* Images that look back further than one input. */
extern const struct hil_walks HIL_WALKS;   /* Sampling along a chain of inputs, with no placing. */
extern const struct hil_shield HIL_SHIELD; /* Images that guard a controller of the port's own. */
extern const struct hil_periodic HIL_PERIODIC; /* Images with states that wrap, as angles do. */
extern const struct hil_modes HIL_MODES;       /* Images for tasks, such as a patrol. */
extern const struct hil_law HIL_LAW;           /* Linear laws, whose set-points move. */

typedef struct {
    const char *model;  /* The kind of rig. Images are bound to it. */
    const char *serial; /* This unit. Change it when the dynamics change. */

    uint8_t states, inputs;
    hil_range state_limits[HIL_MAX_STATES]; /* Where the host may place the rig. */
    hil_range input_limits[HIL_MAX_INPUTS]; /* No input outside these reaches the rig. */
    float safe_input[HIL_MAX_INPUTS];       /* Until the host or an image names another. */

    float period;      /* In seconds, until the host or an image names another. */
    hil_range periods; /* From twice HIL_GUARD_US to 1000 s. */
    uint32_t late_us;  /* A later measurement voids its experiment or ends the run. 0: never. */

    uint32_t steer_us;    /* Between calls of hil_port_steer. */
    uint32_t place_ms;    /* A placement gives up after this long; at most 1,000,000. */
    uint16_t watchdog_ms; /* Silence that ends a placement or a step; 100 to 2000. */

    uint32_t storage_size; /* Bytes behind hil_port_load and hil_port_store. */
    bool storage_lasts;    /* Whether they outlive a reset. Autostart needs that. */

    const uint8_t *table; /* hil_table of an exported header. The device then runs no other. */
    uint32_t table_size;

    const struct hil_memory *memory; /* &HIL_MEMORY, or null. */
    const struct hil_walks *walks;   /* &HIL_WALKS, or null. */
    const char *names; /* The states, then the inputs, as in "speed:rad/s,drive:V". May be null. */
    const struct hil_shield *shield;     /* &HIL_SHIELD, or null. */
    const struct hil_periodic *periodic; /* &HIL_PERIODIC, or null. */
    const struct hil_modes *modes;       /* &HIL_MODES, or null. */
    const struct hil_law *law;           /* &HIL_LAW, or null. */
} hil_rig;

/* Apply the safe input, load the stored controller, and run it if autostart was asked for.
 * `rig` must outlive the call. False if it breaks a rule above: hil_poll then does nothing. */
bool hil_start(const hil_rig *rig);

/* Do whatever is due. It returns quickly, except to write storage while nothing moves. */
void hil_poll(void);

typedef enum {
    HIL_CAUSE_UNKNOWN,
    HIL_LATE,      /* The core's own: a tick was more than late_us late. */
    HIL_STALL,     /* The rig is driven, and its sensor shows no motion. */
    HIL_SENSOR,    /* The sensor reads what can't be. */
    HIL_OVERSPEED,
    HIL_REVERSED,  /* The rig moves against its drive. */
    HIL_END_STOP,
    HIL_RESETS,    /* The core's own: autostart gave up, as each start ended in a reset. */
    HIL_HUNG,      /* The core's own: see hil_port_hung. */
    HIL_NOISE,     /* The sensor's signal has more noise than can be rejected. */
    HIL_ORIGIN,    /* The core's own: see hil_port_relative_origin. */
    HIL_LOOSE_SENSOR, /* An analog sensor's wire has come off. */
    HIL_OUT_OF_RANGE, /* A reading is beyond what is safe. */
    HIL_NO_RESPONSE  /* The rig is driven, and its reading does not rise. */
} hil_cause;

/* End whatever drives the rig, go back to the rig's own safe input, and tell the host why.
 * Call it between polls, not from a hook. */
void hil_fail(hil_cause cause);

/* hil_port_clock_us with every step back taken out. Time your own code by it. */
uint32_t hil_clock_us(void);

/* The rig that hil_start is given. This may be left out. If the rig is a constant, defining it
 * lets the compiler fit the core to that rig, which saves an Uno over 3 kB of flash. */
const hil_rig *hil_port_rig(void);

/* The next received byte, or -1 at once if there is none. */
int hil_port_receive(void);

/* Send a byte, or return false at once if there is no room. */
bool hil_port_send(uint8_t byte);

/* Microseconds, wrapping at 2^32. A step back does no harm. */
uint32_t hil_port_clock_us(void);

/* Measure the state, in the campaign's order and units. */
void hil_port_read_state(float *x);

/* Apply an input, and hold it until the next call. One follows soon after each measurement. */
void hil_port_apply_input(const float *u);

/* One turn of the feedback loop that takes the state `x` to `target`. Return true once it is
 * there; otherwise set `u`, which the core limits and applies. `first` starts a new placement.
 * A port with HIL_WALKS may leave it out, except on macOS. */
bool hil_port_steer(const float *target, const float *x, bool first, float *u);

/* The port's own controller, for a rig with HIL_SHIELD. Each of these three may be left out.
 *
 * Propose an input for the state `x`. `u` comes as the safe input, and `first` starts a run. Any
 * value will do, NaN too: the shield applies the nearest safe one. This is part of the tick. */
void hil_port_propose(const float *x, bool first, float *u);

/* `u` has just been applied, for `period` seconds. */
void hil_port_applied(const float *u, float period);

/* Where `hil set` finds setting `number`, from 0 on; null after the last. Give it a `name` of up to
 * 15 bytes, or the `state` whose set-point it is. It gets any finite value, between two ticks. */
float *hil_port_setting(uint8_t number, const char **name, uint8_t *state);

/* True for a rig with HIL_LAW that falls over, and that a person holds up for each run. The host
 * then asks for that. A run of limited length needs the host, and autostart waits for a hand.
 * A port may leave this out. */
bool hil_port_released_by_hand(void);

/* True if a state counts from wherever the rig stood at the last reset, as an angle does on an
 * encoder that is not homed. Such a rig never starts unattended. If it is reset after it has moved,
 * it stays still until a host has said so and it is reset again. A port may leave this out. */
bool hil_port_relative_origin(void);

/* True if the last reset was the chip's watchdog's doing. A port may leave this out. */
bool hil_port_hung(void);

/* RAM for the latest ticks, and its `size`, in place of the core's HIL_TRACE_BYTES. It must be no
 * less than those. A port may leave this out. */
uint8_t *hil_port_trace(uint16_t *size);

/* Read and write one byte of storage. A write must be complete when it returns, unless the port
 * has hil_port_flush. */
uint8_t hil_port_load(uint32_t address);
void hil_port_store(uint32_t address, uint8_t byte);

/* For paged flash behind a copy in RAM: write what has changed, within two seconds, and say whether
 * that worked. A power cut may leave any bytes in those pages. A port may leave this out. */
bool hil_port_flush(void);

#ifdef __cplusplus
}
#endif

#endif
