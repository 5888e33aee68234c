#include "hand.h"

#include <math.h>

#include "chance.h"

#define LEFT_HANGING 2    /* s at rest after the board starts, for it to find which way is down */
#define JUST_STARTED 0.01 /* s */
#define AT_REST 0.02      /* rad/s */
#define FALLEN 1          /* rad from upright */
#define HESITATION 1      /* s for which it has fallen and the motor is silent */
#define PATIENCE 1.5      /* s for which one pose is held */
#define STIFFNESS 1       /* N m/rad, which is about 0.1 N/mm at the fingers */
#define DAMPING 0.02      /* N m s/rad */
#define FELT 0.75e-3      /* N m */
#define FEELING 0.02      /* s over which a pull is felt */
#define TREMOR 0.0015     /* rad, of a tremor and of a slow sway each */
#define MOST_FLICK 0.3    /* rad/s */

static const double MOST_OFF[JOINTS] = {0.2, 0.06}; /* rad from the middle, and from upright */

static enum { LEAVING_IT, WATCHING, MOVING, HOLDING } doing;
static double elapsed, lasts; /* s, of what it is doing */
static double lifted_for;     /* s */
static double lets_go_at;     /* s after it was lifted */
static double pull;           /* N m, as it is felt */
static unsigned tries;        /* poses since it was lifted */
static struct {
    double from, to, tremor_hz, sway_hz;
} moves[JOINTS];

static void begin(int what, double seconds)
{
    doing = what;
    elapsed = 0;
    lasts = seconds;
}

/* If nothing happens, a person tries again with more care, but never keeps that up for long. */
static void choose_pose(double seconds)
{
    double care = 1 << tries++ % 3;
    for (int joint = 0; joint < JOINTS; joint++) {
        double most = MOST_OFF[joint] / care - 2 * TREMOR;
        moves[joint].from = moves[joint].to;
        moves[joint].to = chance_between(-most, most);
    }
    /* A pendulum that hangs may be lifted either way round. */
    moves[POLE].to += TURN * round(moves[POLE].from / TURN + chance_between(-0.2, 0.2));
    begin(MOVING, seconds);
}

static void take_hold(const joints *rig)
{
    for (int joint = 0; joint < JOINTS; joint++) {
        moves[joint].to = rig->angle[joint];
        moves[joint].tremor_hz = chance_between(8, 12);
        moves[joint].sway_hz = chance_between(0.3, 1);
    }
    lifted_for = tries = 0;
    lets_go_at = INFINITY;
    choose_pose(chance_between(0.8, 1.4));
}

static void let_go(joints *rig)
{
    for (int joint = 0; joint < JOINTS; joint++)
        rig->speed[joint] = chance_between(-MOST_FLICK, MOST_FLICK);
    begin(WATCHING, HESITATION);
}

static void decide(joints *rig, plant_input input)
{
    if (input.uptime < JUST_STARTED)
        begin(LEAVING_IT, LEFT_HANGING);
    bool is_due = elapsed >= lasts;
    switch (doing) {
    case LEAVING_IT:
        if (fabs(rig->speed[POLE]) > AT_REST)
            begin(LEAVING_IT, LEFT_HANGING);
        else if (is_due)
            take_hold(rig);
        break;
    case WATCHING:
        if (fabs(remainder(rig->angle[POLE], TURN)) < FALLEN || input.volts)
            begin(WATCHING, HESITATION);
        else if (is_due)
            take_hold(rig);
        break;
    case MOVING:
        if (is_due)
            begin(HOLDING, PATIENCE);
        break;
    case HOLDING:
        if (is_due)
            choose_pose(chance_between(0.3, 0.6));
        break;
    }
}

/* Where the hand means the joint to be. */
static double aim(int joint)
{
    double done = doing == MOVING ? (1 - cos(elapsed / lasts * TURN / 2)) / 2 : 1;
    double shake = sin(TURN * moves[joint].tremor_hz * lifted_for) +
                   sin(TURN * moves[joint].sway_hz * lifted_for);
    return moves[joint].from + (moves[joint].to - moves[joint].from) * done + TREMOR * shake;
}

void hand_act(joints *rig, double motor, plant_input input, double *torque)
{
    double seconds = input.driven + input.coasting;
    elapsed += seconds;
    lifted_for += seconds;
    /* A motor that only brakes the hand's own motion is no pull. */
    pull += ((input.volts ? fabs(motor) : 0) - pull) * seconds / FEELING;
    if (pull > FELT && isinf(lets_go_at))
        lets_go_at = lifted_for + chance_between(0.1, 0.2);
    if (hand_holds() && lifted_for >= lets_go_at)
        let_go(rig);
    decide(rig, input);
    for (int joint = 0; joint < JOINTS; joint++) {
        torque[joint] = 0;
        if (hand_holds())
            torque[joint] =
                STIFFNESS * (aim(joint) - rig->angle[joint]) - DAMPING * rig->speed[joint];
    }
}

bool hand_holds(void)
{
    return doing >= MOVING;
}
