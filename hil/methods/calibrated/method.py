"""The `calibrated` method, stage by stage."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hil.campaign import load_campaign
from hil.methods.calibrated import words
from hil.methods.calibrated.abstraction import Boxes, enclose
from hil.methods.calibrated.budget import depth_of, fitted_draws
from hil.methods.calibrated.calibration import LEAST_PAIRS, Calibration, calibrate
from hil.methods.calibrated.diagnosis import diagnose
from hil.methods.calibrated.selection import (
    MEMORIES,
    Model,
    choose_model,
    fitting_table,
    with_best_cells,
)
from hil.methods.calibrated.steps import (
    Memory,
    Split,
    Steps,
    split_draws,
    split_in_blocks,
    steps_of,
)
from hil.methods.calibrated.table import Table
from hil.methods.interface import Method, Unfit
from hil.problem.pairs import Pairs
from hil.store.pairs import DRAWN
from hil.synthesis import Strategy


class Calibrated(Method):
    """It has one part: the draws, the walk or the log."""

    @cached_property
    def _pairs(self) -> Pairs:
        assert self.parts[0].pairs is not None
        return self.parts[0].pairs

    @cached_property
    def _split(self) -> Split:
        part = self.parts[0]
        if not part.series.name.startswith(DRAWN):
            return split_in_blocks(self._pairs)
        size = depth_of(self.campaign) + 1
        last = np.arange(size - 1, len(self._pairs), size)
        counted = last if part.reached is None else last[part.reached[0, last]]
        return split_draws(counted, size * fitted_draws(self.campaign, len(self._pairs) // size))

    @cached_property
    def _calibrated(self) -> tuple[Model, Calibration]:
        method = self.campaign.method
        self.progress("fit", 0, 2)
        # Every choice is made here, before a held-out pair is looked at.
        model = choose_model(self.campaign, self._pairs, self._split, self._memories())
        self.progress("fit", 2, 2)
        if model is None:
            raise Unfit("samples", self._too_few())
        held_out, asked = self._held_out(model), (method.miss, method.confidence)
        found = calibrate(model.predictor, held_out, self._pairs, self._split, *asked)
        if found is None:
            raise Unfit("samples", self._too_few())
        predictor, calibration = found
        return replace(model, predictor=predictor, radius=calibration.radius), calibration

    @cached_property
    def _table(self) -> Table:
        model = with_best_cells(self._solvable())
        return fitting_table(model, lambda table: len(table.image("")), self.rig.capacity)

    def check_prior(self) -> None:
        """There is none."""

    def abstract(self) -> Boxes:
        return enclose(self._solvable().predictor, self._table.resolution)

    def prepare(self) -> None:
        self._solvable()

    def certify(self) -> None:
        self.prepare()

    def synthesize(self) -> Strategy:
        return self._table.at_start()

    def fitted(self) -> Strategy:
        return self.synthesize()

    def image(self, model: str) -> bytes:
        return self._table.image(model)

    def diagnose(self) -> tuple[str, str]:
        model = self._calibrated[0]
        scores = model.predictor.scores(self._held_out(model))[1]
        return diagnose(model, scores, self._pairs, self._wins_with)

    def findings(self) -> dict[str, Any]:
        (model, calibration), resolution = self._calibrated, self._table.resolution
        campaign, independent = self.campaign, self._split.independent
        confidence = campaign.method.confidence if independent else None
        levels = [each.middles.tolist() for each in resolution.channels]
        return {
            "confidence": confidence,
            "cells": list(resolution.problem.grid.shape),
            "warnings": words.warnings(campaign, calibration, independent),
            "calibration": {
                "miss": calibration.miss,
                "confidence": confidence,
                "pairs": calibration.pairs,
                "independent": independent,
                "missed": calibration.missed,
                "memory": resolution.memory._asdict(),
                "width": dict(zip(campaign.state_names, model.radius.tolist(), strict=True)),
                "levels": dict(zip(campaign.input_names, levels, strict=True)),
                "picked": words.picked(campaign, model.predictor, resolution),
            },
        }

    def fit(self) -> dict[str, Any]:
        return self._calibrated[0].predictor.as_dict()

    def _wins_with(self, miss: float) -> bool:
        other = replace(self, campaign=load_campaign(self.campaign, {"method.miss": miss}))
        return bool((other.synthesize().choice >= 0).any())

    def _solvable(self) -> Model:
        model = self._calibrated[0]
        if not model.resolution().solvable:
            raise Unfit(
                "cells",
                "With this memory the game is too large. Lower `method.memory`, or leave out "
                "`state.cells` and the inputs' levels, so that they are picked to fit.",
            )
        return model

    def _held_out(self, model: Model) -> Steps:
        memory, box = model.predictor.memory, self.problem.grid.box
        return steps_of(self._pairs, self._split.held_out, memory, box)

    def _memories(self) -> list[Memory]:
        if (given := self.campaign.method.memory) is not None:
            return [Memory(given.inputs, given.states)]
        if self._split.independent:
            return [Memory()]  # A single step from a placed start has no past.
        most = self.rig.memory or (np.inf, np.inf)
        return [Memory(*each) for each in MEMORIES if np.less_equal(each, most).all()]

    def _too_few(self) -> str:
        pairs, box = self._pairs, self.problem.grid.box
        rows = np.concatenate([self._split.fit, self._split.held_out])
        inside = np.count_nonzero(box.contains(pairs.start[rows])) // pairs.stride
        cure = "Raise `method.budget`."
        if self.campaign.rig.url.startswith("log:"):
            cure = "Record for longer, or shorten `rig.period`."
        if inside >= 8 * LEAST_PAIRS:
            return (
                "The pairs that were kept for calibration lie where the others show nothing, so "
                f"the fit can't be checked. The rig must visit the same states many times. {cure}"
            )
        unreached = " Narrow `state.range` to what the rig reaches." * bool(
            len(self.parts[0].missed())
        )
        return (
            f"The usable steps that do not overlap number {inside:,}, too few to fit on some and "
            f"calibrate on others. Some hundreds are needed. {cure}{unreached}"
        )
