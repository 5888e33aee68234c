"""Rigs with several signals or with no rest, and how to sample them without a run folder."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hil.methods.feedback.moves import reachable
from hil.methods.feedback.ranges import Ranges
from hil.methods.feedback.regulator import Regulator, design_regulator
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil_adapters.image import Executor, Image, Law, build_law
from hil_adapters.interface.arrays import Floats
from hil_simulators.ball_and_beam import Ball, BallAndBeam
from hil_simulators.four_tanks import CrossedTanks, FourTanks
from hil_simulators.lab_rig import COUNT, GRAVITY, LabRig, in_steps, past_dead_band
from hil_simulators.rotary_pendulum import RotaryPendulum

MOST_RELEASES, STEPS, ENOUGH = 15, 1000, 1500


@dataclass(kw_only=True)
class CartPole(LabRig):
    """A rod on a cart. Its state is the position, the angle, and their speeds.

    With a `count` of 0 all four are read exactly, and the step is Euler's, as in Gymnasium.
    """

    name = "cart-pole"
    signals = (("cart", "m"), ("rod", "rad"), ("force", "N"))
    input_limits = ((-10.0, 10.0),)

    period: float = 0.02
    cart_mass: float = 1.0  # kg
    rod_mass: float = 0.1  # kg
    rod_length: float = 1.0  # m
    friction: float = 0.0  # N, dry
    count: float = 0.0  # rad. The cart is read in steps of 2 cm times this.
    releases: tuple[float, ...] = (0.05, 0.05, 0.05, 0.05)

    def first_state(self) -> list[float]:
        return [self.random.uniform(-most, most) for most in self.releases]

    def restart(self) -> None:
        self.put(self.first_state())

    def measure(self) -> list[float]:
        if not self.count:
            return list(self.state)
        return [in_steps(self.state[0], 0.02 * self.count), in_steps(self.state[1], self.count)]

    def advance(self, u: list[float]) -> None:
        steps = 10 if self.count else 1
        h, mass, half = self.period / steps, self.cart_mass + self.rod_mass, self.rod_length / 2
        cart, rod, speed, turning = self.state
        for _ in range(steps):
            sin, cos = math.sin(rod), math.cos(rod)
            push = (u[0] + self.rod_mass * half * turning**2 * sin) / mass
            unhindered = push + speed / h
            push -= unhindered - past_dead_band(unhindered, self.friction / mass)
            spin = (GRAVITY * sin - cos * push) / (half * (4 / 3 - self.rod_mass * cos**2 / mass))
            cart, rod = cart + h * speed, rod + h * turning
            speed += h * (push - self.rod_mass * half * spin * cos / mass)
            turning += h * spin
        self.state = [cart, rod, speed, turning]


@dataclass(kw_only=True)
class Chain(LabRig):
    """Masses in a row, joined by springs, with one end on a wall and a force on the other.

    The state is their positions, and then their speeds. The first `measured` of those are read.
    """

    name = "chain"
    signals = ()
    input_limits = ((-1.0, 1.0),)

    period: float = 0.2
    masses: int = 6
    measured: int = 6
    noise: float = 0.002

    def first_state(self) -> list[float]:
        return [0.0] * 2 * self.masses

    def measure(self) -> list[float]:
        return list(self.state[: self.measured] + self.random.normal(0, self.noise, self.measured))

    def advance(self, u: list[float]) -> None:
        self.state = list(self._step @ np.r_[self.state, u[0] + self.random.normal(0, 0.01)])

    @cached_property
    def _step(self) -> Floats:
        from scipy.linalg import expm

        n = self.masses
        springs = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
        springs[-1, -1] = 1
        flow = np.zeros((2 * n + 1, 2 * n + 1))
        flow[:n, n:-1], flow[n:-1, :n], flow[-2, -1] = np.eye(n), -6 * springs, 1.0
        flow[n:-1, n:-1] = -0.3 * springs - 0.1 * np.eye(n)
        return np.asarray(expm(self.period * flow)[:-1])


def executor_of(law: Law, ranges: Ranges) -> Executor:
    """Return what runs the law in float32, as a device does."""
    image = build_law(law, safe_input=ranges.safe_input, period=ranges.period, model="")
    return Executor(Image.from_bytes(image))


class Loop(NamedTuple):
    """What was measured (k + 1, n) and applied (k, p), at which set-points (k, p)."""

    y: Floats
    u: Floats
    set_points: Floats
    fell: bool

    @property
    def transitions(self) -> Transitions:
        return Transitions(self.y[:-1], self.u, self.y[1:], np.arange(len(self.u)) - 1)


@dataclass(frozen=True)
class Setup:
    """A rig, with what its campaign would say. `move` is a change of set-point that it can make."""

    rig: Callable[..., LabRig]
    outputs: list[tuple[float, float]]
    set_point: tuple[float, ...] = (0.0,)
    move: float = 0.0
    held: tuple[int, ...] = (0,)
    levels: tuple[Floats | None, ...] = ()

    @cached_property
    def ranges(self) -> Ranges:
        rig = self.rig()
        outputs, inputs = Box(*np.array(self.outputs).T), Box(*np.array(rig.input_limits).T)
        safe = np.zeros(len(self.held)) if not self.levels else inputs.low
        return Ranges(outputs, inputs, safe, rig.period, self.held, self.levels, True)

    @property
    def falls(self) -> bool:
        return not isinstance(self.rig(), FourTanks | Chain)

    def loop(self, rig: LabRig, law: Law, steps: int, moves: tuple[float, ...] = (0.0,)) -> Loop:
        """Release the rig under `law`. The set-point takes each of `moves` in turn, for as long."""
        executor = executor_of(law, self.ranges)
        set_points = self.set_point + np.repeat(moves, -(-steps // len(moves)))[:steps, None]

        def control(step: int, y: Floats) -> Floats:
            executor.set(set_points[step].tolist())
            return np.array(executor.tick(y.tolist()).input)

        made = self.run(rig, control, steps)
        return made._replace(set_points=set_points[: len(made.u)])

    def at_random(self, rig: LabRig, steps: int) -> Loop:
        """Release the rig under a random input, which is small if the rig can fall."""
        inputs, hold = self.ranges.inputs, 2 if self.falls else 5
        signs = rig.random.choice([-1, 1], (steps, len(self.held)))
        size = 0.5 if self.levels else 0.1
        u = np.repeat((inputs.low + inputs.high) / 2 + size * inputs.sides * signs, hold, axis=0)
        return self.run(rig, lambda step, _: u[step], steps)

    def run(self, rig: LabRig, control: Callable[[int, Floats], Floats], steps: int) -> Loop:
        """Apply `control` of the step and the outputs, until an output leaves its range."""
        if self.falls:
            rig.put(rig.first_state())
        y = [np.array(rig.measure())]
        u: list[Floats] = []
        while len(u) < steps and self.ranges.outputs.contains(y[-1]):
            u.append(control(len(u), y[-1]))
            rig.hold(u[-1])
            y.append(np.array(rig.measure()))
        return Loop(np.array(y), np.array(u), np.empty((0, len(self.held))), len(u) < steps)

    def designed(self, loops: list[Loop], *, tentative: bool = False) -> Regulator:
        samples = Transitions.joined([loop.transitions for loop in loops])
        return design_regulator(samples, self.ranges, np.array(self.set_point), tentative=tentative)

    def learned(self, rig: LabRig) -> tuple[Regulator, list[Loop]]:
        """Release, fit and design in turn, until enough steps were held. Return those too."""
        loops = [self.at_random(rig, STEPS)]
        while self.falls and len(loops) < MOST_RELEASES:
            if sum(len(loop.u) for loop in loops if not loop.fell) >= ENOUGH:
                break
            try:
                regulator = self.designed(loops, tentative=True)
                law = regulator.law(np.array(self.set_point), self.ranges.held_outputs)
            except Unfit:
                loops.append(self.at_random(rig, STEPS))
                continue
            law = replace(law, dither=regulator.dither, seed=len(loops))
            loops.append(self.loop(rig, law, STEPS, (0.0, self.move / 2, -self.move / 2, 0.0)))
        regulator = self.designed(loops)
        reachable(regulator)
        return regulator, loops


_ANGLES = [(-1.57, 1.57), (-0.35, 0.35)]
_LEVELS = [(0.0, 20.0)] * 4
SETUPS = {
    "pendulum": Setup(RotaryPendulum, _ANGLES, move=0.5),
    "sticky-pendulum": Setup(
        partial(RotaryPendulum, friction=0.002, dead_band=0.5, upright_error=0.01),
        _ANGLES,
        move=0.5,
    ),
    "long-pendulum": Setup(
        partial(
            RotaryPendulum,
            arm_length=0.216,
            arm_mass=0.257,
            pendulum_length=0.337,
            pendulum_mass=0.127,
            resistance=2.6,
            motor_constant=0.35,
            friction=0.01,
            count=COUNT / 2,
            delay=0,
        ),
        _ANGLES,
        move=0.5,
    ),
    "long-rod": Setup(
        partial(CartPole, period=0.01, delay=1, rod_length=1.5, friction=0.3, count=COUNT / 2),
        [(-0.6, 0.6), (-0.3, 0.3)],
        move=0.1,
    ),
    "cart-pole": Setup(
        CartPole,
        [(-2.4, 2.4), (-0.209, 0.209), (-3.0, 3.0), (-3.5, 3.5)],
        move=0.3,
        levels=(np.array([-10.0, 10.0]),),
    ),
    "ball-and-beam": Setup(BallAndBeam, [(-0.2, 0.2), (-0.98, 0.98)], move=0.1),
    "ball": Setup(Ball, [(-0.2, 0.2)], move=0.1),
    "four-tanks": Setup(FourTanks, _LEVELS, (12.4, 12.7), 1.0, (0, 1)),
    "crossed-tanks": Setup(CrossedTanks, _LEVELS, (12.6, 13.0), 1.0, (0, 1)),
    "chain": Setup(Chain, [(-2.0, 2.0)] * 6, move=0.2, held=(5,)),
    "chain-all-read": Setup(partial(Chain, measured=12), [(-2.0, 2.0)] * 12, move=0.2, held=(5,)),
}
