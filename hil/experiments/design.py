"""Which experiments a campaign needs, and which of them a folder holds already."""

from dataclasses import replace
from typing import Any

import numpy as np

from hil.campaign import Campaign, limits
from hil.campaign.traits import Feature, refusal, suggest
from hil.experiments.rigs import is_hardware, scheme_of
from hil.methods import definition_of
from hil.methods.design import LATTICE, RANDOM, Design
from hil.methods.spread import SPREAD
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.problem.grid import Grid, product
from hil.store import SampleStore, Series, SeriesSlice
from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable

REFINEMENT, LOG = "refinement ", "log:"  # how the names of these series begin


def design(
    campaign: Campaign, problem: Problem, basis: Basis | None = None, rig: RigInfo | None = None
) -> Design:
    """Return the experiments that come before any refinement. A job past the limits is refused."""
    kind, supports = campaign.method.kind, campaign.traits.supports
    rig = rig or RigInfo("")
    if scheme_of(campaign.rig.url) in ("tclab", "text"):
        rig = replace(rig, can_place=False)
    if basis is not None and Feature.OWN_BASIS not in supports:
        raise BadInput(
            f"A basis of your own needs {suggest(Feature.OWN_BASIS)}. Use that, or leave the basis "
            "out."
        )
    check_exact(campaign, real=is_hardware(campaign.rig.url))
    if not rig.can_place and Feature.TRAJECTORIES not in supports:
        raise BadInput(
            f"method.kind: `{kind}` resets the rig to chosen states, and this one can't be reset. "
            f"Use {suggest(Feature.TRAJECTORIES)}, which samples it along one trajectory."
        )
    if campaign.from_log and Feature.LOGS not in supports:
        raise BadInput(f"method.kind: {refusal(kind, Feature.LOGS, 'Name a rig')}")
    wanted = definition_of(kind).design(campaign, problem, basis, rig)
    if wanted.transitions is None:
        _check_count(campaign, wanted.experiments)
    return wanted


def _check_count(campaign: Campaign, experiments: int) -> None:
    budget = campaign.method.budget
    if budget is not None and budget > experiments:
        most, cure = budget, "Lower `method.budget`"
    elif campaign.method.threshold:
        most, cure = experiments, "Raise `method.threshold`"
    else:
        most, cure = experiments, "Lower `method.samples`"
    limits.check_limit(most, limits.EXPERIMENTS, "experiments", f"{cure}, or use fewer inputs.")
    if budget is not None and budget < experiments:
        raise BadInput(
            f"method.budget: {budget:,} is less than the {experiments:,} experiments that come "
            "before refinement. Raise it, or lower `method.samples`."
        )


def check_exact(campaign: Campaign, *, real: bool) -> None:
    """Refuse `rig.exact` for a log, or for a rig that is `real`."""
    if campaign.rig.exact and (real or campaign.from_log):
        raise BadInput(
            "rig.exact: only a simulator gives samples with no noise and no disturbance, and "
            "these come from a real rig or a log. Remove it."
        )


def setup_of(campaign: Campaign, info: RigInfo | None = None) -> dict[str, Any]:
    """All that stored experiments depend on, by campaign key."""
    setup = {
        "rig.period": campaign.rig.period,
        "state.range": [state.range for state in campaign.state],
        "input.values": [levels.tolist() for levels in campaign.levels()],
        "seed": campaign.seed,
    }
    return setup if info is None else {"rig.url": info.identity, "rounding": info.rounding, **setup}


def check_setup(store: SampleStore, setup: dict[str, Any]) -> None:
    """Refuse a set-up that the stored experiments do not belong to."""
    counts, stored = store.counts(), store.fact("setup")
    for key, value in setup.items() if any(counts.values()) else ():
        if stored[key] != value and (key != "seed" or counts.get(RANDOM)):
            hint = " (the rig, or the plant's code)" if key == "rig.url" else ""
            raise _refusal(store, key + hint, stored[key], value)


def choose_slices(campaign: Campaign, wanted: Design, store: SampleStore) -> list[SeriesSlice]:
    """The series that the campaign builds on in this folder, earlier refinements included."""
    if wanted.by_episodes:
        (piece,) = wanted.slices
        return [SeriesSlice(piece.series, store.counts().get(piece.series, 0))]
    if wanted.closed_loop and campaign.method.budget is None:
        # A longer trajectory that is paid for already gives a better model.
        (piece,) = wanted.slices
        stored = store.counts().get(piece.series, 0)
        return [SeriesSlice(piece.series, max(piece.experiments, stored))]
    if wanted.transitions:
        return wanted.slices
    counts = {name: count for name, count in store.counts().items() if count}
    lattices = [name for name in counts if name.startswith(LATTICE)]
    slices, spreads = wanted.slices, _spreads(campaign, store)
    if wanted.spread or (spreads and campaign.method.budget and not campaign.method.samples):
        # What is paid for serves, whatever the prior and the grid have become.
        whole = [SeriesSlice(name, store.series(name).size(wanted.inputs)) for name in lattices]
        whole = [piece for piece in whole if counts[piece.series] == piece.experiments]
        slices = whole if whole or spreads else slices
    elif lattices and slices[0].series not in lattices:
        if wanted.sizing or counts.get(RANDOM, 0) < wanted.experiments:
            by_cells = wanted.sizing is not None or campaign.method.samples is None
            was, now = (name.removeprefix(LATTICE) for name in (lattices[0], slices[0].series))
            keep = (
                f" To keep them, set method.samples = [{was.replace(' x', ',')}]: `state.cells` is "
                "then free, and `method.budget` adds experiments."
            )
            key = "state.cells" if by_cells else "method.samples"
            raise _refusal(store, key, was, now, "" if wanted.sizing else keep)
        slices = [SeriesSlice(lattices[0], counts[lattices[0]])]
    if wanted.sizing:  # Its confidence rests on its own random starts alone.
        return slices
    slices += spreads
    # Random starts serve a deterministic method too, and these are paid for.
    if points := counts.get(RANDOM, 0) // wanted.inputs:
        slices.append(SeriesSlice(RANDOM, points * wanted.inputs))
    rounds = [name for name in counts if name.startswith(REFINEMENT)]
    return slices + [SeriesSlice(name, len(store.series(name).points)) for name in rounds]


def _spreads(campaign: Campaign, store: SampleStore) -> list[SeriesSlice]:
    """The starts that were spread here: those made, and the rest as far as the budget goes."""
    budget = campaign.method.budget or 0
    return [
        SeriesSlice(name, min(len(store.series(name).points), max(budget, made)))
        for name, made in store.counts().items()
        if made and name.startswith(SPREAD)
    ]


def series_for(
    piece: SeriesSlice, campaign: Campaign, problem: Problem, store: SampleStore
) -> Series:
    """Return the points of `piece`: those stored, then any that are still to be asked for."""
    stored = store.series(piece.series) if piece.series in store.counts() else None
    box = problem.grid.box
    if piece.series == RANDOM:
        # A longer draw begins with the shorter one, so a folder can grow.
        shape = piece.experiments // len(problem.inputs), len(box.low)
        points = np.random.default_rng(campaign.seed).uniform(box.low, box.high, shape)
        if stored is not None:
            points[: len(stored.points)] = stored.points[: len(points)]
        return Series(RANDOM, points)
    if stored is not None:
        return stored
    if piece.series.startswith(SPREAD):
        spread = design(campaign, problem).spread
        assert spread is not None
        return spread.series(problem)
    axes = Grid(box, tuple(map(int, piece.series.removeprefix(LATTICE).split(" x ")))).axes()
    return Series(piece.series, product(axes), axes=axes)


def _refusal(store: SampleStore, key: str, was: object, now: object, more: str = "") -> BadInput:
    def short(value: object) -> str:
        return text if len(text := printable(str(value))) < 90 else f"{text[:87]}..."

    return BadInput(
        f"{key} has changed, and the samples in {store.path.parent} depend on it: it was "
        f"{short(was)} and is now {short(now)}. They are untouched. Change it back, or choose "
        f"another --out.{more}"
    )
