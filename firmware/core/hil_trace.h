/* The counters and the latest ticks of a run. */
#ifndef HIL_TRACE_H
#define HIL_TRACE_H

#include "hil.h"
#include "hil_protocol.h"

typedef struct {
    uint32_t ticks, recoveries, worst_tick_us;
    bool shielded; /* Its ticks have the wanted input in place of V. */
} hil_trace_counters;

extern hil_trace_counters hil_trace;

void hil_trace_reset(bool shielded);

/* Record a tick, with the state and the input now in hil_plant. */
void hil_trace_add(hil_outcome outcome, const float *value, uint32_t took_us);

/* Write TELEMETRY's `ticks`, `first` and the records that fit before `end`. Unless `as_kept`,
 * a shield's have a V of 0 in place of the wanted input. */
uint8_t *hil_trace_put(uint8_t *at, const uint8_t *end, uint32_t from, bool as_kept);

#endif
