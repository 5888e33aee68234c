/* An FMI 2.0 model, for co-simulation and model exchange: angle' = speed, speed' = drive - 2 speed.
 * A drive of 7 makes a step fail, and one of 8 makes it be discarded.
 * With -DFMI3 it has that version's entry points too. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { ANGLE, SPEED, DRIVE, D_ANGLE, D_SPEED, COUNT };
enum { OK = 0, DISCARD = 2, ERROR = 3 };
typedef struct { int again, terminate, nominals, values, timed; double time; } Events;

void *fmi2Instantiate(void) { return calloc(COUNT, sizeof(double)); }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2Reset(double *v) { memset(v, 0, COUNT * sizeof *v); return OK; }
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }

int fmi2GetDerivatives(double *v, double *out) {
    out[0] = v[SPEED];
    out[1] = v[DRIVE] - 2 * v[SPEED];
    return OK;
}

int fmi2GetReal(double *v, const unsigned *which, size_t count, double *out) {
    fmi2GetDerivatives(v, v + D_ANGLE);
    for (size_t i = 0; i < count; i++) out[i] = v[which[i]];
    return OK;
}

int fmi2SetReal(double *v, const unsigned *which, size_t count, const double *in) {
    for (size_t i = 0; i < count; i++) v[which[i]] = in[i];
    return OK;
}

int fmi2DoStep(double *v, double now, double step) {
    double final = v[DRIVE] / 2, left = v[SPEED] - final;
#ifdef FIXED_STEP
    step = floor(step / FIXED_STEP + 1e-9) * FIXED_STEP;
#endif
    if (v[DRIVE] == 7) return ERROR;
    if (v[DRIVE] == 8) return DISCARD;
    v[ANGLE] += final * step + left * (1 - exp(-2 * step)) / 2;
    v[SPEED] = final + left * exp(-2 * step);
    return OK;
}

int fmi2ExitInitializationMode(double *v) {
#ifdef STARTS_AT_REST
    v[SPEED] = 0;
#endif
    return OK;
}

int fmi2GetContinuousStates(double *v, double *x) { memcpy(x, v, 2 * sizeof *v); return OK; }
int fmi2SetContinuousStates(double *v, double *x) { memcpy(v, x, 2 * sizeof *v); return OK; }
int fmi2GetNominalsOfContinuousStates(double *v, double *x) { x[0] = x[1] = 1; return OK; }
int fmi2NewDiscreteStates(double *v, Events *e) { memset(e, 0, sizeof *e); return OK; }
int fmi2GetBooleanStatus(double *v, int kind, int *out) { *out = 0; return OK; }
int fmi2CompletedIntegratorStep(double *v, int keep, int *event, int *end) {
    *event = *end = 0;
    return OK;
}

#ifdef FMI3
void *fmi3InstantiateCoSimulation(void) { return fmi2Instantiate(); }
void *fmi3InstantiateModelExchange(void) { return fmi2Instantiate(); }
void fmi3FreeInstance(double *v) { free(v); }
int fmi3Reset(double *v) { return fmi2Reset(v); }
int fmi3GetFloat64(double *v, unsigned *at, size_t n, double *x) { return fmi2GetReal(v, at, n, x); }
int fmi3SetFloat64(double *v, unsigned *at, size_t n, double *x) { return fmi2SetReal(v, at, n, x); }
int fmi3GetContinuousStates(double *v, double *x) { return fmi2GetContinuousStates(v, x); }
int fmi3SetContinuousStates(double *v, double *x) { return fmi2SetContinuousStates(v, x); }
int fmi3GetContinuousStateDerivatives(double *v, double *x) { return fmi2GetDerivatives(v, x); }
int fmi3GetNominalsOfContinuousStates(double *v, double *x) { x[0] = x[1] = 1; return OK; }
int fmi3GetNumberOfContinuousStates(double *v, size_t *n) { *n = 2; return OK; }
int fmi3DoStep(double *v, double now, double step) { return fmi2DoStep(v, now, step); }
#endif

#define NOTHING(name) int fmi2##name(void) { return OK; }
NOTHING(SetDebugLogging) NOTHING(SetupExperiment) NOTHING(EnterInitializationMode)
NOTHING(Terminate) NOTHING(SetTime) NOTHING(EnterEventMode) NOTHING(EnterContinuousTimeMode)
NOTHING(GetEventIndicators)

#define ABSENT(name) int fmi2##name(void) { return ERROR; }
ABSENT(GetInteger) ABSENT(GetBoolean) ABSENT(GetString) ABSENT(SetInteger) ABSENT(SetBoolean)
ABSENT(SetString) ABSENT(GetFMUstate) ABSENT(SetFMUstate) ABSENT(FreeFMUstate)
ABSENT(SerializedFMUstateSize) ABSENT(SerializeFMUstate) ABSENT(DeSerializeFMUstate)
ABSENT(GetDirectionalDerivative) ABSENT(SetRealInputDerivatives) ABSENT(GetRealOutputDerivatives)
ABSENT(CancelStep) ABSENT(GetStatus) ABSENT(GetRealStatus) ABSENT(GetIntegerStatus)
ABSENT(GetStringStatus)
