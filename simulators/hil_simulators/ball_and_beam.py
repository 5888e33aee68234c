"""A ball that rolls on a beam: with the servo that tilts the beam, or with the tilt as input."""

import math
from dataclasses import dataclass

from hil_simulators.lab_rig import COUNT, GRAVITY, LabRig, in_steps, past_dead_band

LENGTH = 0.4255  # m, of the beam
LEVER = 0.0254 / LENGTH  # the beam's tilt for each radian of the servo
ROLLING = 5 / 7  # of the acceleration that a sliding ball would have
SERVO_GAIN, SERVO_LAG = 1.5, 0.025  # rad/s per V, and s
STEPS = 5  # of the integration, in a period


@dataclass(kw_only=True)
class _Beam(LabRig):
    """Its state begins with the ball's position from the middle of the beam, and its speed."""

    period: float = 0.02
    delay: int = 1
    noise: float = 0.0003  # m, the standard deviation
    releases: tuple[float, ...] = (0.05, 0.02)  # how far each state may be from zero

    def first_state(self) -> list[float]:
        return [self.random.uniform(-most, most) for most in self.releases]

    def restart(self) -> None:
        self.put(self.first_state())

    def _position(self) -> float:
        """Read the ball through 10 bits over the beam."""
        return in_steps(self.state[0] + self.random.normal(0, self.noise), LENGTH / 1024)


@dataclass(kw_only=True)
class BallAndBeam(_Beam):
    """The ball and the servo's angle are read. That angle and its speed end the state."""

    name = "ball-and-beam"
    signals = (("ball", "m"), ("servo", "rad"), ("drive", "V"))
    state_ranges = ((-0.2, 0.2), (-0.98, 0.98))
    input_limits = ((-10.0, 10.0),)

    releases: tuple[float, ...] = (0.05, 0.02, 0.05, 0.0)
    dead_band: float = 0.15  # V
    friction: float = 0.1  # V, dry

    def measure(self) -> list[float]:
        return [self._position(), in_steps(self.state[2], COUNT)]

    def advance(self, u: list[float]) -> None:
        volts, h = past_dead_band(u[0], self.dead_band), self.period / STEPS
        follows = 1 - math.exp(-h / SERVO_LAG)
        ball, speed, servo, turning = self.state
        for _ in range(STEPS):
            free = turning + follows * (SERVO_GAIN * volts - turning)
            after = past_dead_band(free, follows * SERVO_GAIN * self.friction)
            mean = (turning + after) / 2
            halfway = servo + h / 2 * mean
            swing = (LENGTH / 2 - ball) * (LEVER * mean * math.cos(halfway)) ** 2
            gain = ROLLING * (GRAVITY * LEVER * math.sin(halfway) - swing)
            ball, speed = ball + h * (speed + h / 2 * gain), speed + h * gain
            servo, turning = servo + h * mean, after
        self.state = [ball, speed, servo, turning]


@dataclass(kw_only=True)
class Ball(_Beam):
    """Only the ball is read, and the input is the tilt of the beam."""

    name = "ball"
    signals = (("ball", "m"), ("tilt", "rad"))
    state_ranges = ((-0.2, 0.2),)
    input_limits = ((-0.05, 0.05),)

    def measure(self) -> list[float]:
        return [self._position()]

    def advance(self, u: list[float]) -> None:
        (ball, speed), h = self.state, self.period
        gain = ROLLING * GRAVITY * math.sin(u[0])
        self.state = [ball + h * (speed + h / 2 * gain), speed + h * gain]
