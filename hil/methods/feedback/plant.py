"""Identifies the plant that the gains are designed for, or says why the samples show none."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.identification import (
    LONGEST_DELAY,
    Armax,
    Fit,
    Recording,
    StateSpace,
    StaticMap,
    fit_input_map,
    has_feedback,
    identify,
    shows_input_effect,
)
from hil.identification.dead_band import fit_dead_band
from hil.identification.drift import drift_turns_the_sign, without_drift_pole
from hil.identification.fitting import FEW_ROWS, HIGHEST_ORDER
from hil.identification.outliers import explained_rows, ordinary_rows
from hil.identification.pid import LEAST_NOISE
from hil.identification.play import behind_play
from hil.identification.recording import lagged
from hil.identification.resampling import resampled
from hil.identification.selection import MOST_VALUES, ORDERS, SURE, Orders, identify_on
from hil.methods.feedback.ranges import Ranges
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Floats

# A richer model is taken if its held-out error is below these shares of the plainer one's.
FAR_BETTER, CLEARLY_BETTER, WORTH_A_SECOND_LOOK = 0.6, 0.8, 0.9
LEAST_ROWS = 30
DELAYS_SOUGHT = 40  # rows
LEAST_SHARE_OF_ROWS, MOST_OF_THE_ROWS = 0.15, 0.85
AT_LIMIT = 0.05  # of an input's range
STUCK_ROWS = 5
UNSTABLE = 1.01  # A pole that is nearer to 1 may be an integrator's.
RUNAWAY = 1000.0  # times its size: growth in one stretch of open loop, which would have shown
SLOWEST_REST = 0.999  # A slower pole can't be told from an integrator.
LEAST_LEVELS = 9  # Fewer readings may be evenly spaced by chance.

EXCITE = (
    "Use an input that jumps to a random level every few periods, over a good part of its range, "
    "and record for longer."
)


@dataclass(frozen=True)
class Plant:
    """A linear model behind a static input map.

    Attributes:
        model: The chosen model. Its input is the effect of the rig's input.
        rivals: The other models that fit nearly as well.
        effect: The map from the input to its effect.
        has_play: Whether the input must take up some play each time that it turns round.
        noise: (n,), the usual size of the model's prediction error.
        resolution: (n,), the least change of each output that counts.
        stops: The outputs' ranges, cut where an output was seen to go no further.
        held: The indices of the outputs that have a set-point.
    """

    model: Armax
    rivals: tuple[Armax, ...]
    effect: StaticMap
    has_play: bool
    noise: Floats
    resolution: Floats
    stops: Box
    held: tuple[int, ...] = (0,)

    @cached_property
    def state_space(self) -> StateSpace:
        return StateSpace.of(self.model, self.held)

    @property
    def comes_to_rest(self) -> bool:
        """Whether the outputs settle under a constant input."""
        return self.state_space.system.radius <= SLOWEST_REST

    def needs_rate_limit(self, ranges: Ranges) -> bool:
        """Return whether a move must not saturate the input, for a tube or lest the rig fall."""
        return not ranges.may_saturate or self.state_space.system.radius > UNSTABLE

    def half_steps(self, ranges: Ranges) -> Floats:
        """Return how far in effect (p,) the nearest level can be from a wanted input, or else 0."""
        halves = np.zeros(len(self.held))
        for index, levels in enumerate(ranges.levels):
            if levels is not None:
                effects = self.effect(np.outer(levels, np.ones_like(halves)))[:, index]
                halves[index] = np.diff(effects).max(initial=0.0) / 2
        return halves

    def effect_range(self, ranges: Ranges) -> Box:
        return Box(self.effect(ranges.inputs.low), self.effect(ranges.inputs.high))


def identify_plant(
    transitions: Transitions, ranges: Ranges, set_point: Floats, *, tentative: bool = False
) -> tuple[Plant, Unfit | None]:
    """Return the plant as it behaves around `set_point` (p,), and any reason to doubt it.

    tentative: whether to return a plant that is in doubt. Otherwise the doubt is raised.

    Raises:
        Unfit: If the samples support no model.
    """
    at_period = Recording.at_period(transitions)
    if len(at_period) < LEAST_ROWS:
        raise _too_few(transitions)
    _check_variety(at_period)
    recording, stride, doubt = _rows_to_fit(transitions, at_period)
    if doubt is not None and not tentative:
        raise doubt
    set_point, held = np.median(recording.y, axis=0), set_point
    set_point[list(ranges.held)] = held
    least, step = LEAST_NOISE * ranges.outputs.sides, _sensor_step(recording.y)
    if not ranges.may_saturate:
        recording = replace(_with_least_noise(recording, least), exact_starts=True)
    fits = identify(recording)
    if not fits:
        raise _too_few(transitions)
    fits = _at_best_delay(fits, stride, ranges.period)
    effect, fits = _with_input_map(fits, ranges, set_point)
    has_play, is_short = False, len(fits[0].rows) < FEW_ROWS
    if ranges.may_saturate or (ranges.is_single_loop and not is_short):
        has_play, fits = _with_play(fits)
    fits = _without_outliers(fits, set_point)
    is_unstable = StateSpace.of(fits[0].model).system.radius > UNSTABLE
    if effect.is_linear and not has_play and (is_unstable or not ranges.is_single_loop):
        effect, fits = _with_dead_band(fits, ranges) or (effect, fits)

    noise = np.max([fits[0].noise, step / np.sqrt(12), least], axis=0)
    if is_short and recording.exact_starts:
        noise = np.maximum(noise, fits[0].errors)  # So few rows are fitted better than fresh ones.
    fits = [without_drift_pole(fit) for fit in fits]
    doubt = doubt or _doubt_of_sign(fits[0])
    if doubt is not None and not tentative:
        raise doubt
    model, *rivals = (fit.model for fit in fits)
    if is_unstable or not ranges.may_saturate:
        drawn = fits[0].neighbours(may_be_biased=not _ran_freely(model, recording))
        rivals = _not_refuted([*rivals, *drawn], model, recording)
    if stride > 1:
        rivals = [resampled(rival, noise, stride)[0] for rival in rivals]
        model, noise = resampled(model, noise, stride)
    stops = _stops(at_period, model, ranges)
    resolution = np.maximum(step, least)
    plant = Plant(model, tuple(rivals), effect, has_play, noise, resolution, stops, ranges.held)
    return plant, doubt


def _ran_freely(model: Armax, recording: Recording) -> bool:
    """Return whether the samples are of a rig that comes to rest, and had no controller."""
    return StateSpace.of(model).system.radius <= SLOWEST_REST and not has_feedback(recording)


def _not_refuted(rivals: list[Armax], model: Armax, recording: Recording) -> list[Armax]:
    """Return the rivals, less any that would have run away in a rig that was seen not to.

    Spare orders can fit a faint mode that is unstable by chance, and that no gains could hold.
    """
    if not _ran_freely(model, recording):
        return rivals
    most = RUNAWAY ** (1 / (recording.age.max() + 1))
    return [rival for rival in rivals if StateSpace.of(rival).system.radius < most]


def _rows_to_fit(
    transitions: Transitions, at_period: Recording
) -> tuple[Recording, int, Unfit | None]:
    """Return the recording to fit, how many of its rows make a period, and any doubt of it.

    Under feedback, a mean of the inputs over a period depends on that period's noise. A model
    would learn the controller from that, so such a log is fitted at its own row rate.
    """
    at_row_rate = Recording.at_row_rate(transitions)
    rows = at_period if at_row_rate is None else at_row_rate
    if not has_feedback(rows):
        return at_period, 1, None
    doubt = None
    if not shows_input_effect(rows):
        doubt = Unfit(
            "feedback",
            "These samples were made in closed loop, and apart from that feedback too little "
            "moves the input for its effect on the rig to show. Record again in open loop, or add "
            "a random signal of about 5% of the input's range to the controller's output.",
        )
    return replace(rows, exact_starts=True), 1 if at_row_rate is None else transitions.stride, doubt


def _at_best_delay(fits: list[Fit], stride: int, period: float) -> list[Fit]:
    """Return the fits to all the rows that the best delay leaves, however long that delay is.

    `identify` tries only the delays that cost it few rows, and fits only the rows that they all
    leave. In the short stretches that a device samples, those are half of them.
    """
    recording, best = fits[0].recording, fits[0]
    tried = int(recording.age[best.rows].min()) - (HIGHEST_ORDER - 1)
    affordable = int(np.quantile(recording.age, 1 - LEAST_SHARE_OF_ROWS)) - (HIGHEST_ORDER - 1)
    longest = min(DELAYS_SOUGHT, affordable, max(int(np.median(recording.age)) // 2, LONGEST_DELAY))
    every_row = np.ones(len(recording), dtype=bool)
    if longest > tried:
        orders = _orders_near(best)[:1] if recording.y.shape[1] > 1 else ORDERS
        late = identify_on(recording, every_row, range(tried + 1, longest + 1), orders)
        if late and late[0].shows_sign():
            # Starting at a later row can itself add errors, which a slow predictor keeps for long.
            early = min(best.error, Fit.of(best.model, recording, late[0].rows).error)
            fits = late if late[0].error < CLEARLY_BETTER * early else fits
    delay = fits[0].model.delay // stride
    if delay > LONGEST_DELAY:
        raise Unfit(
            "delay",
            f"The input acts about {delay} periods ({delay * period:.3g} s) late, and this method "
            f"allows {LONGEST_DELAY}. Lengthen `rig.period` to {delay * period / 8:.2g} s.",
        )
    if len(fits[0].rows) > MOST_OF_THE_ROWS * len(recording):
        return fits
    return identify_on(recording, every_row, _delays_near(fits[0]), _orders_near(fits[0])) or fits


def _with_input_map(
    linear: list[Fit], ranges: Ranges, set_point: Floats
) -> tuple[StaticMap, list[Fit]]:
    """Return a map and the fits behind it, if it helps enough, or else no map and `linear`."""
    first, recording = linear[0], linear[0].recording
    straight = StaticMap.identity(ranges.inputs.low, ranges.inputs.high)
    is_short = len(first.rows) < FEW_ROWS and not ranges.may_saturate
    if is_short or ranges.has_levels.any():
        return straight, linear
    effect, error = fit_input_map(first, recording)
    if error < WORTH_A_SECOND_LOOK * first.error:
        # Without the map, the orders and the delay were chosen partly to imitate it.
        second = _again(first, effect.applied_to(recording))[0]
        effect, _ = fit_input_map(second, recording)
        mapped = _again(second, effect.applied_to(recording))
        if mapped[0].error < FAR_BETTER * first.error:
            return effect, mapped
        if mapped[0].error < CLEARLY_BETTER * first.error:
            # A map can imitate friction at a reversal. It then spoils the fit to the other rows.
            ordinary = _without_outliers(linear, set_point)[0]
            if ordinary.repeated_on(mapped[0].recording).error < ordinary.error:
                return effect, mapped
    return straight, linear


def _with_dead_band(linear: list[Fit], ranges: Ranges) -> tuple[StaticMap, list[Fit]] | None:
    """Return dead bands around the safe input and the fits behind them, if they show for sure."""
    first = linear[0]
    if len(first.rows) < FEW_ROWS or ranges.has_levels.any():
        return None
    if (found := fit_dead_band(first, ranges.safe_input, ranges.inputs)) is None:
        return None
    effect, fit = found
    # This is twice the logarithm of the likelihood ratio.
    if 2 * first.residuals.size * np.log(first.spread / fit.spread) < SURE**2:
        return None
    return effect, [fit, *(rival.repeated_on(fit.recording) for rival in linear[1:])]


def _with_least_noise(recording: Recording, least: Floats) -> Recording:
    """Return the recording with noise of the size `least` (n,) on the outputs that have less.

    A simulation's outputs may follow exactly from each other, and would leave the model open.
    """
    rows = np.flatnonzero(recording.age >= HIGHEST_ORDER)[:MOST_VALUES]
    signals = np.hstack([recording.y, recording.u])
    past = lagged(signals - signals.mean(axis=0), rows, range(HIGHEST_ORDER + 1))
    if not len(rows):
        return recording
    columns = np.column_stack([past, np.ones(len(rows))])
    weights = np.linalg.lstsq(columns, recording.y_next[rows], rcond=None)[0]
    errors = (recording.y_next[rows] - columns @ weights).std(axis=0)
    return recording.with_noise(least * (errors < least))


def _with_play(fits: list[Fit]) -> tuple[bool, list[Fit]]:
    """Return whether the input has play, and the fits behind that play, or else `fits`."""
    played = behind_play(fits[0])
    if played.error < CLEARLY_BETTER * fits[0].error:
        return True, _again(played, played.recording)
    return False, fits


def _without_outliers(fits: list[Fit], set_point: Floats) -> list[Fit]:
    """Return fits to the ordinary rows if they are clearly better, and else `fits`."""
    first = fits[0]
    if len(set_point) > 1:
        explained = explained_rows(first)
        if explained.all():
            return fits
        again = identify_on(first.recording, explained, _delays_near(first), _orders_near(first))
        return again or fits
    ordinary = ordinary_rows(first, set_point)
    trimmed = identify_on(first.recording, ordinary, _delays_near(first))
    if trimmed and trimmed[0].error < CLEARLY_BETTER * first.error and trimmed[0].shows_sign():
        return [*trimmed, first]
    return fits


def _again(fit: Fit, recording: Recording) -> list[Fit]:
    """Return the fits to the same rows with other inputs in them."""
    usable = np.isin(np.arange(len(recording)), fit.rows)
    return identify_on(recording, usable, _delays_near(fit)) or [fit.repeated_on(recording)]


def _delays_near(fit: Fit) -> range:
    delay = fit.model.delay
    return range(max(delay - 2, 0), min(delay + 1, max(delay, LONGEST_DELAY)) + 1)


def _orders_near(fit: Fit) -> Orders:
    """Return the orders to try again. Outputs that needed their past before still will."""
    lags, n, _ = fit.model.a.shape
    return [order for order in ORDERS if n == 1 or order[0] >= min(lags, 2)]


def _too_few(transitions: Transitions) -> Unfit:
    return Unfit(
        "samples",
        f"Too few of the {len(transitions):,} samples follow on from each other to fit a model. "
        "Sample about 400 periods, in stretches of 30 or more.",
    )


def _check_variety(recording: Recording) -> None:
    if not np.ptp(recording.u, axis=0).all():
        raise Unfit("excitation", f"The input never changes in these samples. {EXCITE}")
    if not np.ptp(recording.y, axis=0).all():
        raise Unfit(
            "excitation",
            "The output never changes in these samples. Check the sensor, and that the rig has "
            "power. If it does, widen the input's range.",
        )


def _doubt_of_sign(fit: Fit) -> Unfit | None:
    if fit.shows_sign() and not drift_turns_the_sign(fit.model):
        return None
    return Unfit(
        "sign",
        "The samples do not show for sure which way the input moves the output. Check that "
        f"the input reaches the rig. {EXCITE}",
    )


def _stops(recording: Recording, model: Armax, ranges: Ranges) -> Box:
    """Return the outputs' ranges, cut where one stood still although the inputs pushed it hardest.

    A motor with a one-way drive stops at 0, where a linear model of its friction runs backwards.
    """
    y, inputs = recording.y, ranges.inputs
    raising = np.sign(model.b.sum(axis=0))  # (n, p)
    pushes = 2 * (recording.u - inputs.low) / inputs.sides - 1
    ends = []
    for way, extreme, limit in (
        (-1, y.min(axis=0), ranges.outputs.low),
        (1, y.max(axis=0), ranges.outputs.high),
    ):
        hardest = (way * raising * pushes[:, None] >= 1 - 2 * AT_LIMIT).all(axis=2)
        stuck = hardest & (y == extreme) & (recording.y_next == extreme)
        is_stop = stuck.sum(axis=0) >= STUCK_ROWS + model.delay
        ends.append(np.where(is_stop & (way * extreme < way * limit), extreme, limit))
    return Box(*ends)


def _sensor_step(y: Floats) -> Floats:
    """Return the step in which each output is read, or 0 if its readings lie on no even grid."""
    steps = np.zeros(y.shape[1])
    for output, readings in enumerate(y.T):
        levels = np.unique(readings)
        if len(levels) < LEAST_LEVELS:
            continue
        gaps = np.diff(levels)
        gaps = gaps[gaps > 1e-6 * np.ptp(levels)]
        multiples = gaps / gaps.min()
        if np.mean(np.abs(multiples - np.rint(multiples)) < 0.05) > 0.9:
            steps[output] = gaps.min()
    return steps
