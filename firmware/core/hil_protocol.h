/* The numbers of the wire protocol. */
#ifndef HIL_PROTOCOL_H
#define HIL_PROTOCOL_H

#include "hil_config.h"

#define HIL_PROTOCOL_VERSION 1
#define HIL_REQUEST_BYTES (HIL_WINDOW - 12)

enum hil_type {
    HIL_IDENTIFY = 0x01,
    HIL_STATUS,
    HIL_TELEMETRY,
    HIL_STOP,
    HIL_POLL,
    HIL_SET,
    HIL_WANTED,
    HIL_OPEN = 0x10,
    HIL_STEP,
    HIL_BEGIN,
    HIL_CHUNK,
    HIL_COMMIT,
    HIL_RUN,
    HIL_PLAN,
    HIL_WALK,
    HIL_REPLY = 0x80,
    HIL_REFUSAL = 0xFF
};

typedef enum {
    HIL_ACCEPTED,
    HIL_BUSY,
    HIL_MISSED,
    HIL_NO_SESSION,
    HIL_STOPPED,
    HIL_UNSUPPORTED,
    HIL_MALFORMED,
    HIL_WRONG_STATE,
    HIL_OUT_OF_LIMITS,
    HIL_BAD_PERIOD,
    HIL_TOO_LARGE,
    HIL_BAD_IMAGE,
    HIL_WRONG_RIG,
    HIL_NO_IMAGE,
    HIL_NOT_REACHED,
    HIL_FAILED
} hil_answer;

/* The mask of IDENTIFY. Its lower half is that of an image. */
#define HIL_HAS_MEMORY 0x00001UL
#define HIL_HAS_SHIELD 0x00002UL
#define HIL_HAS_PERIODIC 0x00004UL
#define HIL_HAS_MODES 0x00008UL
#define HIL_HAS_LAW 0x00010UL
#define HIL_HAS_WALKS 0x10000UL
#define HIL_HAS_NO_STEERING 0x20000UL
#define HIL_HAS_NAMES 0x40000UL
#define HIL_HAS_RELEASES 0x80000UL
#define HIL_HAS_RELATIVE_ORIGIN 0x100000UL

#define HIL_NO_STATE 0xFF    /* A setting that is no set-point. */
#define HIL_WITH_WANTED 0x80 /* Added to the mode, in a reply to WANTED. */

enum hil_run_flag { HIL_PLACE_FIRST = 1, HIL_AUTOSTART = 2 };

enum hil_mode { HIL_IDLE, HIL_MOVING, HIL_CONTROLLING };

enum hil_ending {
    HIL_END_NONE,
    HIL_END_DONE,
    HIL_END_TARGET,
    HIL_END_FAULT,
    HIL_END_STOPPED,
    HIL_END_HOST_SILENT,
    HIL_END_NOT_REACHED,
    HIL_END_FAILURE
};

typedef enum { HIL_TICK_OK, HIL_TICK_RECOVERED, HIL_TICK_REACHED, HIL_TICK_FAULT } hil_outcome;

#endif
