// A pendulum's angle from upright, from a quadrature encoder with no index. Only one file of a
// sketch may include this. On an Uno it takes the third pin-change interrupt, and on a Mega
// interrupts 2 and 3.
//
// The encoder starts counting anywhere, so the place where the pendulum first stays still is taken
// for straight down. Turns do not add up: the angle is from -π to π, and jumps at the bottom.
#ifndef HIL_PENDULUM_H
#define HIL_PENDULUM_H

#include "HilBoard.h"

// Called at each edge of either line. HIL_ATTACH_PENDULUM defines it.
void hilOnPendulumEdge();

// Put this line after the pendulum's own, so that the interrupts feed it.
#define HIL_ATTACH_PENDULUM(pendulum) \
    void IRAM_ATTR hilOnPendulumEdge() { pendulum.count(); }

// attachInterrupt would clash with HilEncoder's own interrupt.
#if defined(HIL_UNO_OR_MEGA) && defined(__AVR_ATmega328P__)
ISR(PCINT2_vect, __attribute__((flatten)))
{
    hilOnPendulumEdge();
}
#elif defined(HIL_UNO_OR_MEGA)
ISR(INT2_vect, __attribute__((flatten)))
{
    hilOnPendulumEdge();
}

ISR(INT3_vect, ISR_ALIASOF(INT2_vect));
#endif

template <int16_t countsPerTurn, uint8_t pinA, uint8_t pinB> class HilPendulum {
public:
    void begin()
    {
        pinMode(pinA, INPUT_PULLUP);
        pinMode(pinB, INPUT_PULLUP);
        delay(1); // The pull-ups have a cable to charge.
        phase = readPhase();
        watchPins();
        since = millis();
    }

    // In rad, and 0 when upright. A pendulum that has not moved since the reset is taken to hang.
    // If it moves in its first second, the angle is NaN until it has hung still for that long.
    float angle() const
    {
        if (!knowsDown)
            return stirred ? __builtin_nanf("") : float(TWO_PI / 2);
        return between(upright, position()) * float(TWO_PI / countsPerTurn);
    }

    // In counts, from 0 to a turn.
    int16_t position() const
    {
        noInterrupts();
        int16_t counts = counted;
        interrupts();
        return counts;
    }

    // Call it in loop(), and say whether the motor is driven.
    void poll(bool driven)
    {
        if (driven) {
            stirred = true;
            since = millis();
            swings = 0;
        } else if (knowsDown) {
            checkDown();
        } else {
            findDown();
        }
    }

    // Take in an edge. A spike moves both lines at once, or is over within microseconds. If the
    // lines change before the second reading, the interrupt comes again.
    void IRAM_ATTR count()
    {
        uint8_t now = readPhase(), ahead = (now - phase) & 3;
        if (!(ahead & 1))
            return;
        hilOutwaitSpike();
        if (readPhase() != now)
            return;
        phase = now;
        int16_t next = counted + (ahead == 1 ? 1 : -1);
        counted = next < 0 ? countsPerTurn - 1 : next == countsPerTurn ? 0 : next;
    }

private:
    static_assert(countsPerTurn >= 16 && countsPerTurn % 2 == 0, "Count four for each line.");
    static const int16_t HALF_TURN = countsPerTurn / 2;
    static const uint16_t STILL_MS = 1000; // Longer than the swing from one side to the other.
    static const int16_t WIDE = countsPerTurn / 24;
    static const uint8_t FREE_SWINGS = 3;

    volatile int16_t counted; // From 0 to a turn.
    volatile uint8_t phase;
    bool knowsDown, stirred;
    int16_t upright;         // The count there.
    int16_t rest, neighbour; // The count where it has stayed, and the one that it flickers to.
    uint16_t since;          // When it came to rest, or last changed sides, in ms.
    int8_t side;             // Of upright, as far as it was last seen wide of that.
    uint8_t swings;          // Through upright, in quick succession.

    // The counts from one place to another, the shorter way round.
    static int16_t between(int16_t from, int16_t to)
    {
        int16_t counts = to - from;
        if (counts > HALF_TURN)
            return counts - countsPerTurn;
        return counts <= -HALF_TURN ? counts + countsPerTurn : counts;
    }

    // A pendulum may come to rest on an edge, so two counts side by side are one place.
    void findDown()
    {
        int16_t now = position(), moved = between(rest, now);
        if (neighbour == rest && (moved == 1 || moved == -1))
            neighbour = now;
        if (now != rest && now != neighbour) {
            rest = neighbour = now;
            stirred = true;
            since = millis();
        } else if (int16_t(millis() - since) >= int16_t(STILL_MS)) {
            upright = rest < HALF_TURN ? rest + HALF_TURN : rest - HALF_TURN;
            knowsDown = stirred = true;
            side = swings = 0;
        }
    }

    // Whoever holds the pendulum very still at a reset teaches it a wrong way down. Once let go, it
    // then swings to and fro through what it takes for upright, which no free pendulum does.
    void checkDown()
    {
        int16_t from = between(upright, position());
        if (from > HALF_TURN - WIDE || from < WIDE - HALF_TURN) {
            side = swings = 0;
            return;
        }
        int8_t now = from > WIDE ? 1 : from < -WIDE ? -1 : side;
        if (now == side)
            return;
        bool quick = side != 0 && uint16_t(millis() - since) < STILL_MS;
        swings = quick ? swings + 1 : 0;
        side = now;
        since = millis();
        knowsDown = swings < FREE_SWINGS;
    }

#ifdef HIL_UNO_OR_MEGA
#ifdef __AVR_ATmega328P__
    static_assert(4 <= pinA && pinA <= 7 && 4 <= pinB && pinB <= 7 && pinA != pinB,
                  "The pendulum's encoder must be on two of the pins 4 to 7.");
    static const uint8_t A = _BV(pinA & 7), B = _BV(pinB & 7);

    static void watchPins()
    {
        PCMSK2 = A | B;
        PCICR |= _BV(PCIE2);
    }
#else
    static_assert(pinA == 18 && pinB == 19, "The pendulum's encoder must be on pins 18 and 19.");
    static const uint8_t A = _BV(PD3), B = _BV(PD2);

    static void watchPins()
    {
        EICRA |= _BV(ISC20) | _BV(ISC30);
        EIMSK |= _BV(INT2) | _BV(INT3);
    }
#endif

    // The lines go through four phases: neither high, A, both, B. That is forwards.
    static uint8_t readPhase()
    {
        uint8_t pins = PIND;
        return (pins & B ? 3 : 0) ^ (pins & A ? 1 : 0);
    }
#else
    static uint8_t IRAM_ATTR readPhase()
    {
        return (digitalRead(pinB) ? 3 : 0) ^ (digitalRead(pinA) ? 1 : 0);
    }

    static void watchPins()
    {
        hilCheckInterrupt<pinA>();
        hilCheckInterrupt<pinB>();
        attachInterrupt(digitalPinToInterrupt(pinA), hilOnPendulumEdge, CHANGE);
        attachInterrupt(digitalPinToInterrupt(pinB), hilOnPendulumEdge, CHANGE);
    }
#endif
};

#endif
