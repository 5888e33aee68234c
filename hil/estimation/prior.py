"""From samples to a suggested prior: fitted, padded, and widened until no sample refutes it."""

from dataclasses import replace
from decimal import ROUND_CEILING, Decimal

import numpy as np

from hil.estimation.local_fits import Fits, fit_all_sizes, widest_consistent
from hil.estimation.suggestion import Estimate
from hil.estimation.wood_zhang import estimate_slopes
from hil.methods.prior_check import PriorRefuted, check_prior
from hil.problem import Prior, Problem
from hil.problem.progress import Progress, quiet
from hil.problem.samples import Samples
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import BadInput

PADDING = 0.1  # of the range over which a slope was seen to vary, added at each end
FITTED = 200_000  # samples in all; each input gets an equal share, within the two limits below
FITTED_PER_INPUT = (1_000, 20_000)
WIDENINGS = 30
COVERED = 0.8  # the share of a state's range that the starts must span to pass without a note


def suggest_prior(
    problem: Problem,
    samples: Samples,
    *,
    per_input: bool = False,
    seed: int = 0,
    progress: Progress = quiet,
) -> Estimate:
    random, inputs = np.random.default_rng(seed), len(problem.inputs)
    most = int(np.clip(FITTED // inputs, *FITTED_PER_INPUT))
    chosen = [_spread_out(problem, starts, most, random) for starts in samples.starts]
    data = [(samples.starts[k][rows], samples.ends[k][rows]) for k, rows in enumerate(chosen)]
    rest = samples.rounding + problem.disturbance * (not problem.exact)  # Not the sensor's fault.
    noise, fits = problem.noise, _fit(problem, data, problem.noise + rest, progress)
    if np.any((seen := _unexplained(problem, fits, noise + rest)) > 0):
        noise = np.where(seen > 0, _up(seen, seen), noise)
        fits = _fit(problem, data, noise + rest, progress)
    chosen_fits = {k: widest_consistent(sizes) for k, sizes in fits.items()}
    error = float(np.linalg.norm((noise + rest) / problem.scale))
    slopes = {
        k: estimate_slopes(data[k][0] / problem.scale, data[k][1] / problem.scale, error, random)
        for k in fits
    }
    bounds = {
        k: _bounds(problem, fit, slopes[k].limit or slopes[k].largest)
        for k, fit in chosen_fits.items()
    }
    lipschitz, low, high = (np.array(each) for each in zip(*bounds.values(), strict=True))
    hull = lipschitz.max(), low.min(axis=0), high.max(axis=0)
    rows = [bounds.get(k, hull) if per_input else hull for k in range(inputs)]
    lipschitz, low, high = (np.array(each) for each in zip(*rows, strict=True))
    prior, noise, settled = _widened(problem, samples, lipschitz, low, high, noise, per_input)
    limits = [each.limit for each in slopes.values()]
    return Estimate(
        prior={
            key: (value if per_input else value[0]).tolist()
            for key, value in vars(prior).items()
            if value is not None
        },
        noise=noise.tolist(),
        largest_slope=max(each.largest for each in slopes.values()),
        wood_zhang=None if None in limits else max(limit or 0.0 for limit in limits),
        experiments=samples.count,
        notes=_notes(problem, [data[k][0] for k in fits], noise, settled),
    )


def _spread_out(problem: Problem, starts: Floats, most: int, random: np.random.Generator) -> Ints:
    """At most `most` rows. A recording dwells in a few places, so thin those first."""
    if len(starts) <= most:
        return np.arange(len(starts))
    box, n = problem.grid.box, starts.shape[1]
    bins = max(int((most / 2) ** (1 / n)), 1)
    rows = random.permutation(len(starts))[: 50 * most]
    places = ((starts[rows] - box.low) / box.sides * bins).astype(int).clip(0, bins - 1)
    cell = places @ bins ** np.arange(n)
    order = np.argsort(cell, kind="stable")
    turn = np.arange(len(rows)) - np.searchsorted(cell[order], cell[order])
    return rows[order[np.lexsort((order, turn))[:most]]]


def _fit(
    problem: Problem, data: list[tuple[Floats, Floats]], noise: Floats, progress: Progress
) -> dict[int, list[Fits]]:
    """The fits of each input that has enough samples."""
    low, sides = problem.grid.box.low, problem.grid.box.sides
    fits = {}
    for k, (x, y) in enumerate(data):
        if len(x) and (sizes := fit_all_sizes((x - low) / sides, (y - low) / sides, noise / sides)):
            fits[k] = sizes
        progress("estimate", k + 1, len(data))
    if not fits:
        raise BadInput(
            f"Nothing can be estimated: no input has {len(sides) + 3} or more starts that vary in "
            "every state independently. Raise method.samples, or record richer motion."
        )
    return fits


def _unexplained(problem: Problem, fits: dict[int, list[Fits]], noise: Floats) -> Floats:
    """Per state, the scatter of the data where `noise` can't account for it, and otherwise 0.

    What a fit misses of a bend shrinks with its window. Noise does not.
    """
    sides = problem.grid.box.sides
    seen = np.zeros(len(sides))
    for sizes in fits.values():
        if len(sizes) > 1:
            narrow, wide = sizes[-1], sizes[max(len(sizes) - 3, 0)]
            gain = np.median(np.abs(narrow.jacobians), axis=0)
            allowed = noise / sides + gain @ (noise / sides) + 1e-11
            # A fit is pulled by noise too, so an honest sample can miss it by twice the bound.
            beyond = (narrow.worst > 2.5 * allowed) & (narrow.scatter > 0.3 * allowed)
            noisy = beyond & (narrow.scatter > 0.5 * wide.scatter)
            seen = np.maximum(seen, noisy * narrow.worst * sides)
    return seen


def _bounds(problem: Problem, fit: Fits, slope: float) -> tuple[float, Floats, Floats]:
    """One input's Lipschitz constant and Jacobian bounds, padded."""
    sides = problem.grid.box.sides
    pad = PADDING * np.ptp(fit.jacobians, axis=0)
    to_rig, to_norm = _ratios(sides), _ratios(sides / problem.scale)
    gains = np.linalg.norm(fit.jacobians * to_norm, ord=2, axis=(1, 2))
    doubts = np.linalg.norm(fit.errors * to_norm, axis=(1, 2))
    lipschitz = max(float(np.max(gains + doubts)), slope) + PADDING * float(np.ptp(gains))
    return lipschitz, (fit.low - pad) * to_rig, (fit.high + pad) * to_rig


def _ratios(units: Floats) -> Floats:
    return np.asarray(units[:, None] / units[None, :])


def _widened(
    problem: Problem,
    samples: Samples,
    lipschitz: Floats,
    low: Floats,
    high: Floats,
    noise: Floats,
    per_input: bool,
) -> tuple[Prior, Floats, bool]:
    """The prior as it is printed, its noise bound, and whether the samples now agree with both."""
    sides = problem.grid.box.sides
    for _ in range(WIDENINGS):
        detail = np.maximum(high - low, 1e-4 * _ratios(sides))
        prior = Prior(_up(lipschitz, lipschitz / 100), -_up(-low, detail), _up(high, detail))
        try:
            check_prior(replace(problem, prior=prior, noise=noise), samples)
            return prior, noise, True
        except PriorRefuted as refuted:
            pair = refuted.refutation
        own = np.all(problem.inputs == pair.input, axis=1)
        k, affected = int(np.argmax(own)), own | (not per_input)
        run, rise = pair.starts[1] - pair.starts[0], pair.ends[1] - pair.ends[0]
        if np.all(np.abs(run) <= 1e-9 * sides):  # One start, two ends: no slope explains that.
            noise = np.where(np.abs(rise) > 2 * noise, _up(np.abs(rise), np.abs(rise)), noise)
        elif pair.key == "prior.lipschitz":
            slack = 2 * np.linalg.norm(noise / problem.scale)
            apart, spread = np.linalg.norm([run, rise] / problem.scale, axis=1)
            lipschitz[affected] = (1 + PADDING) * (spread - slack) / (apart + slack)
        else:
            reach = np.abs(run) + 2 * noise
            miss = np.abs(rise - (high[k] + low[k]) / 2 @ run) - 2 * noise
            excess = np.maximum(miss - (high[k] - low[k]) / 2 @ np.abs(run), 0.0)
            # The blame is shared by how far each state moved, as a share of its range.
            blame = reach / sides**2 / np.sum((reach / sides) ** 2)
            growth = (excess > 0)[:, None] * PADDING * detail[k] + np.outer(excess, blame)
            low[affected] -= growth
            high[affected] += growth
    return prior, noise, False


def _up(values: Floats, detail: Floats) -> Floats:
    """Round up, to a decimal place that resolves a tenth of `detail`."""

    def up(value: float, size: float) -> float:
        place = Decimal(10) ** (Decimal(max(size, 1e-12 * abs(value), 1e-30)).adjusted() - 1)
        return float((Decimal(value) / place).to_integral_value(ROUND_CEILING) * place) + 0.0

    return np.asarray(np.vectorize(up)(values, detail), float)


def _notes(problem: Problem, starts: list[Floats], noise: Floats, settled: bool) -> list[str]:
    notes = []
    for name, stated, needed in zip(problem.state_names, problem.noise, noise, strict=True):
        if needed > stated:
            notes.append(
                f"The data scatter more than the noise bound of {name}, {stated:g}, allows. These "
                f"estimates go with noise = {needed:g} in its [[state]] table. If the sensor is "
                "better than that, a state is missing or the plant is rougher than the samples."
            )
    if lacking := len(problem.inputs) - len(starts):
        notes.append(
            f"{lacking} of the {len(problem.inputs)} inputs have too few samples, and are taken "
            "to be like the others."
        )
    spans = np.min([np.ptp(x, axis=0) for x in starts], axis=0) / problem.grid.box.sides
    for name, span in zip(problem.state_names, spans, strict=True):
        if span < COVERED:
            notes.append(
                f"Under some input the starts span only {span:.0%} of the range of {name}. "
                "The estimates say nothing of the rest."
            )
    if not settled:
        notes.append("Some samples contradict even these values. Raise the noise bounds.")
    return notes
