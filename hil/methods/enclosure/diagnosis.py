"""Why an enclosure gave no controller: the change to the campaign that would win something."""

from dataclasses import replace

import numpy as np

from hil.methods.enclosure.what_if import Change, WhatIf, useful_share
from hil.problem import Problem, Spec
from hil.problem.grid import Box
from hil.problem.samples import Samples
from hil.synthesis import Strategy
from hil.synthesis.boxes import Enclosure
from hil.synthesis.solve import measured_regions

_AFFORDABLE = 10_000  # experiments; past it, a tighter prior is the better cure if it serves too

_TROUBLE = {
    "samples": "The experiments lie too far apart: between them, the prior leaves too much open.",
    "prior": "The prior allows far more than the data show, which makes every box too wide.",
    "noise": "The noise makes every box too wide.",
    "grid": "The cells are too wide for what the plant can do in one period.",
    "shorter": "The state moves too far in one period.",
    "longer": "The state moves too little in one period to show against the cells and the noise.",
}


def diagnose(
    problem: Problem, samples: Samples, enclosure: Enclosure, strategy: Strategy
) -> tuple[str, str]:
    """The dominant cause, and what to change, when nothing is won beyond the target.

    The cause is "grid", "samples", "prior", "noise", "inputs", "period" or "spec". It is found by
    solving the game again with one thing changed, on a fit to the data, so it is advice.
    """
    if not problem.spec.settle and strategy.target_cells == strategy.safe_cells > 0:
        return "spec", (
            "Every safe cell is in `spec.reach` already, which leaves nothing to control. Narrow "
            "the target, or add `spec.settle = true` to stay in it."
        )
    if advice := _spec_as_written(problem, enclosure):
        return "spec", advice
    counts = [samples.count if problem.prior.in_input else len(ends) for ends in samples.ends]
    if untried := [k for k, count in enumerate(counts) if not count]:
        return "samples", (
            f"There is no experiment under {len(untried)} of the {len(problem.inputs)} inputs, "
            f"such as {problem.inputs[untried[0]].tolist()}, so they can't be used. Record some, "
            "or check `input.values` and that the rig reaches its starts."
        )
    what_if = WhatIf(problem, samples)
    widths = what_if.widths()
    few = max(counts) < 3 ** len(problem.scale)
    if few and widths["samples"] > max(widths["noise"], widths["grid"]):
        return "samples", (
            "There are too few experiments to tell how the plant moves. Raise `method.samples`, "
            "or set `method.budget` to add experiments where they help."
        )
    if remedy := _single_remedy(problem, samples, what_if, widths):
        return _advice(problem, samples, strategy, what_if, *remedy)

    ideal = Change(doubt=0.0, fitted=True, quiet=True, finer=max(what_if.finer_grids(), default=1))
    for period in (1.0, *what_if.other_periods()):
        if what_if.share(replace(ideal, period=period)):
            change = _least(what_if, replace(ideal, period=period), widths)
            if len(_causes(change)) > 2 and (advice := _wider_target(problem, enclosure)):
                return "spec", advice
            cause = "period" if period != 1 else max(_causes(change), key=widths.__getitem__)
            return _advice(problem, samples, strategy, what_if, cause, change)
    return _beyond_remedy(problem, what_if, ideal)


def _spec_as_written(problem: Problem, enclosure: Enclosure) -> str | None:
    """What is wrong with the spec, as far as the enclosure itself can show."""
    spec, grid, margin = problem.spec, problem.grid, enclosure.margin
    if spec.within is not None:
        unhurried = replace(spec, within=None)
        if share := useful_share(unhurried, grid, enclosure.boxes, margin):
            return (
                f"No cell is sure to reach the target in {spec.within} steps. Raise `spec.within`: "
                f"with no limit, {_percent(share)} of X is won."
            )
    hair = 2 * (margin - problem.noise)
    if spec.reach is not None and np.all(margin < grid.widths / 100):
        wider = replace(spec, reach=Box(spec.reach.low - hair, spec.reach.high + hair))
        if share := useful_share(wider, grid, enclosure.boxes, margin):
            return (
                "An edge of `spec.reach` lies on an edge of the cells, and float32 rounding can "
                "put a state just past it, so those cells do not count as the target. Widen "
                f"`spec.reach` by {1.1 * hair.max():.2g}: then {_percent(share)} of X is won."
            )
    return None


def _wider_target(problem: Problem, enclosure: Enclosure) -> str | None:
    """For when the target as it stands would take many changes at once."""
    reach = problem.spec.reach
    if reach is None:
        return None
    for factor in (2, 4, 8, 16):
        more = reach.sides * (factor - 1) / 2
        wider = replace(problem.spec, reach=Box(reach.low - more, reach.high + more))
        if share := useful_share(wider, problem.grid, enclosure.boxes, enclosure.margin):
            return (
                "The target is too small for this rig, and no one change to the grid, the data or "
                f"the noise mends that. Widen `spec.reach`: at {factor} times the width, "
                f"{_percent(share)} of X is won."
            )
    return None


def _single_remedy(
    problem: Problem, samples: Samples, what_if: WhatIf, widths: dict[str, float]
) -> tuple[str, Change] | None:
    """Of the changes to one thing that win something, the one that narrows the boxes most."""

    def mildest(ladder: list[Change]) -> Change | None:
        return next(filter(what_if.share, ladder)) if ladder and what_if.share(ladder[-1]) else None

    doubts = () if samples.lattice == problem.grid.shape else (1 / 2, 1 / 4, 1 / 8, 1 / 32, 0.0)
    ladders = {
        "samples": [Change(doubt=share) for share in doubts],
        "prior": [Change(fitted=True)],
        "noise": [Change(quiet=True)] if (problem.noise + problem.disturbance).any() else [],
        "grid": [Change(finer=factor) for factor in what_if.finer_grids()],
    }
    found = {cause: change for cause, ladder in ladders.items() if (change := mildest(ladder))}
    if "samples" in found and "prior" in found:
        affordable = samples.count <= found["samples"].doubt ** len(problem.scale) * _AFFORDABLE
        del found["prior" if affordable else "samples"]
    if found:
        cause = max(found, key=widths.__getitem__)
        return cause, found[cause]
    periods = (Change(period=factor) for factor in what_if.other_periods())
    return next((("period", change) for change in periods if what_if.share(change)), None)


def _least(what_if: WhatIf, change: Change, widths: dict[str, float]) -> Change:
    """`change` without the parts that it can win without."""
    for cause in sorted(widths, key=widths.__getitem__):
        lesser = {
            "samples": [replace(change, doubt=1.0)],
            "prior": [replace(change, fitted=False)],
            "noise": [replace(change, quiet=False)],
            "grid": [replace(change, finer=factor) for factor in (1, *what_if.finer_grids())],
        }[cause]
        change = next((c for c in lesser if c != Change() and what_if.share(c)), change)
    return change


def _causes(change: Change) -> list[str]:
    parts = {
        "samples": change.doubt < 1,
        "prior": change.fitted,
        "noise": change.quiet,
        "grid": change.finer > 1,
        "period": change.period != 1,
    }
    return [cause for cause, changed in parts.items() if changed]


def _advice(
    problem: Problem,
    samples: Samples,
    strategy: Strategy,
    what_if: WhatIf,
    cause: str,
    change: Change,
) -> tuple[str, str]:
    cures = {
        "samples": _more_samples(problem, samples, change),
        "prior": "set `prior.jacobian_min` and `prior.jacobian_max` as tight as you can vouch "
        "for (`hil estimate` shows the slopes in the data)",
        "noise": "measure more exactly and lower `state.noise`"
        + " and `state.disturbance`" * bool(np.any(problem.disturbance)),
        "grid": f"raise `state.cells` to {_cells(problem, change)}",
        "period": f"set `rig.period` to about {problem.period * change.period:.2g} s, with a prior "
        "for that period",
    }
    trouble = _TROUBLE[cause if cause != "period" else "longer" if change.period > 1 else "shorter"]
    if cause in ("grid", "noise") and 0 in (strategy.safe_cells, strategy.target_cells):
        key = "spec.stay" if strategy.safe_cells == 0 else "spec.reach"
        trouble = f"No cell fits in `{key}`{' with room for the noise' * (cause == 'noise')}."
    cure = ", and ".join(cures[part] for part in sorted(_causes(change), key=cause.__ne__))
    return cause, (
        f"{trouble} {cure[0].upper()}{cure[1:]}. By a fit to the data, that could win about "
        f"{_percent(what_if.share(change))} of X."
    )


def _more_samples(problem: Problem, samples: Samples, change: Change) -> str:
    most = problem.grid.size * change.finer ** len(problem.scale)
    now = samples.count / len(problem.inputs)
    wanted = min(now / change.doubt ** len(problem.scale), most) if change.doubt else most
    more = f" to about {wanted:,.0f}" if wanted > now else ""
    return (
        f"set `method.budget` to add experiments where they help, or raise `method.samples`{more}"
    )


def _beyond_remedy(problem: Problem, what_if: WhatIf, ideal: Change) -> tuple[str, str]:
    """The cause when more data, a tighter prior, less noise and a finer grid all win nothing."""
    spec, grid = problem.spec, problem.grid
    safe, target = measured_regions(spec, grid, -0.499 * grid.widths)
    if not safe.any():
        return "spec", (
            "`spec.stay` and `spec.avoid` leave no room for a cell. Widen the first or shrink the "
            "second, or narrow `state.range` around what is left."
        )
    if target is not None and not target.any():
        return "spec", (
            "No cell of `spec.reach` lies inside `spec.stay` and clear of `spec.avoid`. Move or "
            "widen the target."
        )
    for key, relaxed in _relaxed(spec, grid.box):
        if what_if.share(replace(ideal, spec=relaxed)):
            return "spec", (
                f"By a fit to the data, the plant can't meet `{key}` under these inputs, but it "
                "can meet the rest of the spec. Relax that, or add to `input.values`."
            )
    if ideal.finer < 4 and what_if.share(replace(ideal, point=True)):
        return "grid", (
            f"{_TROUBLE['grid']} Raise `state.cells`, or narrow `state.range`. A grid fine enough "
            "was too large to try."
        )
    aim = "keeps the state safe" if spec.reach is None else "takes the state to `spec.reach`"
    return "inputs", (
        f"By a fit to the data, no use of these inputs {aim}{' and holds it there' * spec.settle}, "
        f"even with {_cells(problem, ideal)} cells, a tight prior and no noise. Add stronger, "
        "opposite or finer levels to `input.values`, or move the spec to where the plant can be."
    )


def _relaxed(spec: Spec, whole: Box) -> list[tuple[str, Spec]]:
    """The spec less one of its side conditions."""
    relaxed = []
    if spec.within is not None:
        relaxed.append(("spec.within", replace(spec, within=None)))
    if spec.avoid:
        relaxed.append(("spec.avoid", replace(spec, avoid=())))
    if spec.reach is not None:
        relaxed.append(("spec.stay", replace(spec, stay=whole)))
    return relaxed


def _cells(problem: Problem, change: Change) -> str:
    return " x ".join(str(count * change.finer) for count in problem.grid.shape)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"
