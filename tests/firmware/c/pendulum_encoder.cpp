// HilPendulum.h on pins and a clock that a test works by hand.
#include <HilPendulum.h>

static unsigned long now;
static int lines[2];
static long shaft;
static HilPendulum<2048, 0, 1> pendulum;
HIL_ATTACH_PENDULUM(pendulum)

void pinMode(int, int) {}
void attachInterrupt(int, void (*)(), int) {}
void interrupts() {}
void noInterrupts() {}
void delay(unsigned long) {}
void delayMicroseconds(unsigned) {}

int digitalPinToInterrupt(int pin)
{
    return pin;
}

int digitalRead(int pin)
{
    return lines[pin];
}

unsigned long millis()
{
    return now;
}

static void setLines()
{
    lines[0] = (shaft + 1) & 2;
    lines[1] = shaft & 2;
}

extern "C" void power_up(long counts)
{
    pendulum = {};
    shaft = counts;
    setLines();
    pendulum.begin();
}

// Turn the shaft to `counts` in one millisecond, and return the angle that is read there.
extern "C" float turn_to(long counts, bool driven)
{
    while (shaft != counts) {
        shaft += counts > shaft ? 1 : -1;
        setLines();
        hilOnPendulumEdge();
    }
    now++;
    pendulum.poll(driven);
    return pendulum.angle();
}

// Flip the lines of `mask`, and flip them back.
extern "C" void spike(int mask)
{
    for (int flip = 0; flip < 2; flip++) {
        lines[0] ^= mask & 1 ? 2 : 0;
        lines[1] ^= mask & 2;
        hilOnPendulumEdge();
    }
}
