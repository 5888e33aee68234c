"""Johansson's quadruple tank. Each pump fills one lower tank, and the tank above the other."""

import math
from dataclasses import dataclass

from hil_simulators.lab_rig import GRAVITY, LabRig

AREAS = (28.0, 32.0, 28.0, 32.0)  # cm²
OUTLETS = (0.071, 0.057, 0.071, 0.057)  # cm²
STEPS = 5  # of the integration, in a period


@dataclass(kw_only=True)
class FourTanks(LabRig):
    """The minimum-phase setting. Its state is the four levels, with the lower tanks first."""

    name = "four-tanks"
    signals = (*((f"level{i}", "cm") for i in (1, 2, 3, 4)), ("pump1", "V"), ("pump2", "V"))
    state_ranges = ((0.0, 20.0),) * 4
    input_limits = ((0.0, 6.0), (0.0, 6.0))

    period: float = 5.0
    pumps: tuple[float, float] = (3.33, 3.35)  # cm³/s per V
    valves: tuple[float, float] = (0.70, 0.60)  # the share of each pump for its lower tank
    levels: tuple[float, ...] = (12.4, 12.7, 1.8, 1.4)  # cm, at first
    noise: float = 0.03  # cm, the standard deviation
    leak: float = 0.0  # cm², a further outlet of the first tank

    def first_state(self) -> list[float]:
        return list(self.levels)

    def measure(self) -> list[float]:
        return [level + self.random.normal(0, self.noise) for level in self.state]

    def advance(self, u: list[float]) -> None:
        h = self.period / STEPS
        for _ in range(STEPS):
            halfway = self._moved(self._rates(self.state, u), h / 2)
            self.state = self._moved(self._rates(halfway, u), h)

    def _moved(self, rates: list[float], seconds: float) -> list[float]:
        return [max(x + seconds * rate, 0.0) for x, rate in zip(self.state, rates, strict=True)]

    def _rates(self, levels: list[float], u: list[float]) -> list[float]:
        speeds = [math.sqrt(200 * GRAVITY * level) for level in levels]  # cm/s
        out = [outlet * speed for outlet, speed in zip(OUTLETS, speeds, strict=True)]
        first, second = (gain * max(volts, 0.0) for gain, volts in zip(self.pumps, u, strict=True))
        flows = (
            self.valves[0] * first + out[2] - out[0] - self.leak * speeds[0],
            self.valves[1] * second + out[3] - out[1],
            (1 - self.valves[1]) * second - out[2],
            (1 - self.valves[0]) * first - out[3],
        )
        return [flow / area for flow, area in zip(flows, AREAS, strict=True)]


@dataclass(kw_only=True)
class CrossedTanks(FourTanks):
    """The non-minimum-phase setting, in which most of each pump goes to an upper tank."""

    name = "four-tanks-crossed"

    pumps: tuple[float, float] = (3.14, 3.29)
    valves: tuple[float, float] = (0.43, 0.34)
    levels: tuple[float, ...] = (12.6, 13.0, 4.8, 4.9)
