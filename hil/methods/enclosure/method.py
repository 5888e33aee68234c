"""The `enclosure` method, stage by stage."""

from functools import cached_property

import numpy as np

from hil.methods.enclosure.build import build_enclosure
from hil.methods.enclosure.diagnosis import diagnose
from hil.methods.enclosure.refinement import propose
from hil.methods.interface import Method
from hil.synthesis import Strategy, synthesize_enclosure
from hil.synthesis.boxes import Enclosure
from hil_adapters.interface.arrays import Floats, Ints


class Enclosing(Method):
    @cached_property
    def _enclosure(self) -> Enclosure:
        return build_enclosure(self.problem, self.samples, self.progress)

    @cached_property
    def _strategy(self) -> Strategy:
        return synthesize_enclosure(self.problem, self._enclosure)

    def abstract(self) -> Enclosure:
        return self._enclosure

    def certify(self) -> None:
        self.abstract()  # It is sound as built, and building it can refute the prior.

    def synthesize(self) -> Strategy:
        return self._strategy

    def diagnose(self) -> tuple[str, str]:
        return diagnose(self.problem, self.samples, self._enclosure, self._strategy)

    def propose(self, budget: int) -> tuple[Floats, Ints]:
        missed = np.concatenate([part.missed() for part in self.parts])
        return propose(self.problem, self.samples, self._enclosure, self._strategy, budget, missed)
