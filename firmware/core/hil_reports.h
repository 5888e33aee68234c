/* The payloads that describe the device. Each writer returns the place after what it wrote. */
#ifndef HIL_REPORTS_H
#define HIL_REPORTS_H

#include "hil.h"

/* The most experiments that fit one request and its reply. */
uint8_t hil_batch_limit(void);

/* The most steps in a walk; 0 for a rig without them. */
uint8_t hil_longest_walk(void);

/* Whether every report fits a reply. */
bool hil_reports_fit(void);

uint8_t *hil_put_identity(uint8_t *at);
uint8_t *hil_put_status(uint8_t *at, uint32_t uptime_ms);
uint8_t *hil_put_telemetry(uint8_t *at, uint32_t from, bool wanted);

#endif
