/* What stands on the bench. A plant knows nothing of the chip or the firmware.
 *
 * To add one, define a `plant` in a file of its own, list it in plant.c, and name it in parts.py. */
#ifndef PLANT_H
#define PLANT_H

#include <stdbool.h>
#include <stdio.h>

#define TURN 6.283185307179586
#define MOST_ENCODERS 2

/* What acted on the plant in a short time. The driver put out `volts` on average for `driven`
 * seconds, and then left the plant to its diodes for `coasting` seconds. */
typedef struct {
    double volts, driven, coasting;
    double supply; /* V */
    double load;   /* N m, which acts as a brake does */
    double uptime; /* s for which a person at the bench has seen the board ready */
} plant_input;

typedef struct {
    double value;                 /* The true state that the log has in its third column. */
    double current;               /* A */
    double counts[MOST_ENCODERS]; /* An encoder has an edge wherever this passes a whole number. */
    double sensor;                /* V, of an analog sensor */
} plant_output;

typedef struct plant {
    const char *name;
    const char *value_column;
    int encoders;      /* With none, it has an analog sensor. */
    double resistance; /* ohm, which says how much current the supply is made for */
    const void *data;  /* The plant's own. */
    plant_output (*advance)(const struct plant *, plant_input);

    /* Further columns of the log, each with a comma before it. These may be null. */
    const char *more_columns;
    void (*write_more)(FILE *);
} plant;

/* Null if there is none of that name. */
const plant *plant_named(const char *name);

#endif
