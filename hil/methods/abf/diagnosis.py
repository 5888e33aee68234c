"""Why an ABF method gave no controller, and what to change. Estimates are fine here."""

from dataclasses import dataclass

import numpy as np

from hil.campaign.tables import MethodTable
from hil.methods.abf.abstraction import Abstraction, fit_jacobian
from hil.methods.abf.certificate import Abf, Rejection
from hil.methods.blocks import spatial_order
from hil.methods.input_bounds import Pool
from hil.problem import Problem
from hil.problem.samples import Samples
from hil.synthesis import synthesize_abf

_ENCLOSURE = 'method.kind = "enclosure", which needs no ABF'


@dataclass(frozen=True)
class _Behaviour:
    """The largest spectral radius, and the largest gain, of Jacobians fitted to parts of X."""

    contraction: float
    gain: float


def diagnose(
    method: MethodTable,
    problem: Problem,
    samples: Samples,
    abstraction: Abstraction,
    outcome: Abf | Rejection,
) -> tuple[str, str]:
    """The dominant cause, and a few sentences on it."""
    seen = _observe(problem, samples)
    plain = _about_plant(problem, abstraction, seen)
    if isinstance(outcome, Rejection):
        cause, cure = plain or _about_program(method)
        return cause, f"{_rejected(outcome)} {cure}"
    size = f"The best ABF has ε̃ = {outcome.epsilon:.3g}"
    if plain:
        diameter = problem.grid.box.scaled(problem.scale).diameter
        return plain[0], f"{size}, and X has a diameter of {diameter:.3g}. {plain[1]}"
    if not _wins(problem, abstraction, 0.0):
        return _about_game(problem, abstraction)
    low, high = 0.0, outcome.epsilon
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _wins(problem, abstraction, middle) else (low, middle)
    cause, cure = _about_precision(method, problem, outcome, seen)
    return cause, f"{size}, and the spec leaves room for {low:.3g}. {cure}"


def _rejected(rejection: Rejection) -> str:
    if rejection.mu is None:
        return "The scenario program has no solution for any γ̃."
    return (
        f"The scenario program gives μ* = {rejection.mu:.3g} at best, and an ABF needs "
        f"μ* + {rejection.threshold:.3g} ≤ 0."
    )


def _about_plant(
    problem: Problem, abstraction: Abstraction, seen: _Behaviour
) -> tuple[str, str] | None:
    """What no number of samples would mend."""
    still = abstraction.self_loops == abstraction.transitions
    loops = (
        f"In one period of {problem.period:g} s no input moves the state out of its cell, so every "
        "transition of the abstraction is a self-loop."
    )
    if seen.contraction >= 1:
        return "period" if still else "method", (
            "The plant is not incrementally stable: in the data, nearby states move apart by a "
            f"factor of up to {seen.contraction:.4f} a step, so no useful ABF exists, however many "
            f"samples you take. {loops + ' ' if still else ''}Use {_ENCLOSURE}, with Jacobian "
            "bounds and a fine grid, as the example `jet-engine` does."
        )
    if still:
        return "period", f"{loops} Raise `rig.period` or `state.cells`."
    return None


def _about_program(method: MethodTable) -> tuple[str, str]:
    if method.objective == "precision":
        return "method", "The basis can't bound ‖x − x̂‖² from above. Add terms, or samples."
    return "method", (
        "Near x = x̂ the program can't do better than μ* = −ρ̃/(2 − γ̃). Raise or remove "
        '`method.rho_tilde`, take more samples, or use method.objective = "precision".'
    )


def _about_game(problem: Problem, abstraction: Abstraction) -> tuple[str, str]:
    strategy = synthesize_abf(problem, abstraction.successor, 0.0)
    if not strategy.safe_cells or strategy.target_cells == 0:
        which = "target" if strategy.safe_cells else "safe set"
        return (
            "grid",
            f"No cell centre lies in the {which}. Raise `state.cells`, or widen the spec.",
        )
    return "inputs", (
        "Even an exact abstraction would win nothing: no choice among these inputs meets the "
        "spec. Add stronger or finer `input.values`, shorten `rig.period`, or widen the spec."
    )


def _about_precision(
    method: MethodTable, problem: Problem, abf: Abf, seen: _Behaviour
) -> tuple[str, str]:
    if method.kind == "scenario" and method.objective == "margin":
        return "method", 'The paper\'s objective ignores ε̃. Use method.objective = "precision".'
    if seen.contraction**2 >= max(method.gammas):
        return "period", (
            f"The plant contracts by only {seen.contraction:.4f} a step. Add a value above "
            f"{seen.contraction**2:.4f} to `method.gammas`, raise `rig.period`, or use "
            f"{_ENCLOSURE}."
        )
    cause = max(abf.shares, key=lambda share: abf.shares[share])
    slope = float(problem.prior.slopes(problem.scale).max())
    if cause == "samples" and slope > 2 * seen.gain:
        return "prior", (
            f"Most of it is the margin between samples, which grows with the prior: that is "
            f"{slope:.3g}, and the data show about {seen.gain:.3g}. If you can vouch for it, lower "
            "`prior.lipschitz` (see `hil estimate`). Otherwise raise `method.samples`."
        )
    other = 'try method.kind = "covering"' if method.kind == "scenario" else "set `method.budget`"
    if cause == "noise" and np.any(problem.disturbance):
        return cause, (
            "Most of it is disturbance and noise, which an ABF multiplies. Lower "
            f"`state.disturbance` or `state.noise` if you can vouch for that, or use {_ENCLOSURE}."
        )
    return cause, {
        "samples": f"Most of it is the margin between samples, with holes of radius "
        f"{abf.radius:.3g}. Raise `method.samples`, or {other}.",
        "noise": "Most of it is sensor noise and missed starts, which an ABF multiplies. "
        f"Lower `state.noise` if you can vouch for that, or use {_ENCLOSURE}.",
        "grid": "Most of it comes from rounding states to cells. Raise `state.cells`, and set "
        "`state.scale` if the states differ widely in size.",
    }[cause]


def _wins(problem: Problem, abstraction: Abstraction, epsilon: float) -> bool:
    return bool((synthesize_abf(problem, abstraction.successor, epsilon).choice >= 0).any())


def _observe(problem: Problem, samples: Samples) -> _Behaviour:
    contraction = gain = 0.0
    states = len(problem.scale)
    for starts, ends, _ in map(Pool(problem, samples).balls, range(len(problem.inputs))):
        every = max(len(starts) // 2_000, 1)
        starts, ends = starts[::every] / problem.scale, ends[::every] / problem.scale
        if len(starts) <= states:
            continue
        parts = int(np.clip(len(starts) // (50 * states), 1, 4))
        for part in np.array_split(spatial_order(starts), parts):
            jacobian = fit_jacobian(starts[part], ends[part])
            contraction = max(contraction, float(np.abs(np.linalg.eigvals(jacobian)).max()))
            gain = max(gain, float(np.linalg.norm(jacobian, 2)))
    return _Behaviour(round(contraction, 9), gain)
