"""The hardware of a virtual rig that falls over, with a person who holds it up for each run."""

import time

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.plants.simulator import Plant
from hil_simulators.lab_rig import LabRig
from hil_simulators.virtual_rig.mechanism import Mechanism

REACTION = 0.15  # seconds for which the hand holds on after a run has begun
PATIENCE = 0.7  # seconds for which it holds one pose, before it tries another nearer to rest


class HeldMechanism(Mechanism):
    """A lab rig, of which `state` is what the sensors read.

    Attributes:
        rig: The simulation, with the true state.
        releases: How many times the hand has let go.
    """

    by_hand = True

    def __init__(self, rig: LabRig) -> None:
        limits = rig.state_ranges, rig.input_limits
        super().__init__(Plant(rig.name, self._move, rig.period, *limits, signals=rig.signals))
        self.rig, self.releases = rig, 0
        self._held_since: float | None = None
        self._holds_on = 0.0
        self.state = self.look()

    def look(self) -> Floats:
        """Return what the sensors read between runs, when the person has picked the rig up."""
        now = time.monotonic()
        if self._held_since is None:
            self.rig.restart()
            self._held_since, self._holds_on = now, REACTION
        elif now - self._held_since > PATIENCE:
            self.rig.put([value / 2 for value in self.rig.state])
            self._held_since = now
        self.state = np.array(self.rig.measure())
        return self.state

    def _move(self, x: Floats, u: Floats, period: float) -> Floats:
        if self._held_since is not None:
            self._held_since = None
            self.releases += 1
        if self._holds_on > 0:
            self._holds_on -= period
        else:
            self.rig.hold(u[0])
        return np.array([self.rig.measure()])
