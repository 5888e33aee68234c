"""Builds the image of a linear law: its matrices become sums that leave out every zero."""

import zlib
from collections.abc import Iterable, Sequence
from itertools import count, pairwise

import numpy as np
from numpy.typing import ArrayLike

from hil_adapters.image.build import check_single, check_sizes
from hil_adapters.image.law import InputMap, Law
from hil_adapters.image.law_executor import TINY, check_set_point
from hil_adapters.image.layout import Image, rig_id
from hil_adapters.image.program import (
    MAX_COUNT,
    MAX_SIGNALS,
    Input,
    Piece,
    Places,
    Program,
    State,
    Sum,
)
from hil_adapters.image.singles import round_down, round_up
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.errors import BadInput

_LARGEST = float(np.finfo(np.float32).max)
_MOST_TICKS = 0xFFFF
# A state that follows a set-point by less than this share of its range is taken not to follow it.
_NEGLIGIBLE = 1e-9


def build_law(law: Law, *, safe_input: ArrayLike, period: float, model: str) -> bytes:
    """Build the image of `law`. `safe_input` is (p,), and an empty `model` suits any rig."""
    _check_shapes(law)
    safe = np.asarray(safe_input, dtype=float)
    check_sizes(len(law.C), np.transpose(law.input_ranges), safe, period)
    sums = _Sums(law)
    start, decide, advance = sums.start(), sums.decide(), sums.advance()
    signals = next(sums.unused)
    if signals > MAX_SIGNALS or len(advance) > MAX_COUNT:
        raise BadInput(
            f"This controller keeps {signals} numbers between its ticks, and a controller image "
            f"holds {MAX_SIGNALS}. Use fewer states or inputs, or a longer period."
        )
    program = Program(
        signals=signals,
        delay=len(law.K_delay),
        fault_ticks=law.fault_ticks,
        unchecked_ticks=min(law.unchecked_ticks, _MOST_TICKS),
        # A small seed would start the dither with a long run of one sign.
        seed=zlib.crc32(str(law.seed).encode()) % 0xFFFF + 1,
        states=tuple(_state(law, index) for index in range(len(law.C))),
        inputs=tuple(_input(law, index) for index in range(len(safe))),
        start=start,
        decide=decide,
        advance=advance,
    )
    image = Image(rig_id(model), period, (), safe, np.empty((0, len(safe))), (), None, law=program)
    return image.to_bytes()


def _check_shapes(law: Law) -> None:
    (n, m), p, q = np.shape(law.C), len(law.K), len(law.held)
    for name, shape in [
        ("A", (m, m)),
        ("B", (m, p)),
        ("L", (m, n)),
        ("load_gain", (p, n)),
        ("K", (p, m)),
        ("K_residual", (p, n)),
        ("K_delay", (len(law.K_delay), p, p)),
        ("Nz", (m, q)),
        ("Nu", (p, q)),
        ("state_origin", (n,)),
        ("input_origin", (p,)),
        ("set_points", (q,)),
        ("set_point_ranges", (q, 2)),
        ("smoothing", (q,)),
        ("state_ranges", (n, 2)),
        ("input_ranges", (p, 2)),
        ("rate", (q,)),
        ("rest", (m, n)),
        ("dither", (p,)),
        ("residual_bounds", (n,)),
        ("bands", (n,)),
    ]:
        if (value := getattr(law, name)) is not None and np.shape(value) != shape:
            raise ValueError(f"`{name}` must be {shape}, not {np.shape(value)}")
    if list(law.held) != sorted(set(law.held) & set(range(n))):
        raise ValueError("`held` must hold indices of states, in rising order")
    if not 1 <= law.fault_ticks <= _MOST_TICKS or law.unchecked_ticks < 0:
        raise ValueError("`fault_ticks` must be 1 to 65,535, and `unchecked_ticks` at least 0")


def _limit(values: Floats | None, index: int) -> float:
    return _LARGEST if values is None else min(float(values[index]), _LARGEST)


def _state(law: Law, index: int) -> State:
    (low, high), origin = law.state_ranges[index], law.state_origin[index]
    smoothing, rate, set_point, lowest, highest = 0.0, 0.0, origin, origin, origin
    if index in law.held:
        number = law.held.index(index)
        smoothing, rate = law.smoothing[number], _limit(law.rate, number)
        set_point, (lowest, highest) = law.set_points[number], law.set_point_ranges[number]
        check_set_point(f"state {index + 1}", set_point, lowest, highest)
        if not smoothing > 0 or not rate > 0:
            raise ValueError("`smoothing` and `rate` must be above 0")
    band = 0.0 if law.bands is None else law.bands[index]
    check_single("A state's range", [low, high, origin, lowest, highest, band])
    bound = round_up(_limit(law.residual_bounds, index))
    numbers = bound, smoothing, rate, origin, set_point, lowest, highest, round_up(band)
    state = State(round_down(low), round_up(high), *as_applied(numbers).tolist())
    if not state.usable:
        raise ValueError(f"the limits of state {index} make no sense")
    return state


def _input(law: Law, index: int) -> Input:
    low, high = law.input_ranges[index]
    curve = law.input_maps[index] if law.input_maps else None
    if curve is None:
        curve = InputMap(np.array([low, high]), np.array([low, high]))
    if (np.diff(curve.inputs) <= 0).any() or (np.diff(curve.effects) < 0).any():
        raise ValueError("an input's range and map must rise")
    levels = law.input_levels[index] if law.input_levels else None
    if levels is None:
        inputs = np.array([low, *(knot for knot in curve.inputs if low < knot < high), high])
    else:
        inputs = np.asarray(levels, dtype=float)
    effects = np.interp(inputs, *curve) - law.input_origin[index]
    check_single("An input", inputs, effects)
    points = list(zip(as_applied(effects).tolist(), as_applied(inputs).tolist(), strict=True))
    pieces = _continuous_pieces(points) if levels is None else _level_pieces(points)
    if len(pieces) > MAX_COUNT:
        raise BadInput(
            f"An input has {len(pieces):,} levels, and this kind of controller takes up to "
            f"{MAX_COUNT}. Give the input as a continuous range."
        )
    check_single("An input", pieces)
    channel = Input(0.0 if law.dither is None else float(law.dither[index]), tuple(pieces))
    if not channel.usable:
        raise ValueError(f"the levels of input {index} must rise")
    return channel


def _continuous_pieces(points: Sequence[tuple[float, float]]) -> list[Piece]:
    """Invert the map through the (effect, input) `points`, with a flat piece beyond each end."""
    pieces = [Piece(-_LARGEST, *points[0], 0.0)]
    for (effect, value), (next_effect, next_value) in pairwise(points):
        if effect < next_effect:
            slope = (next_value - value) / (next_effect - effect)
            pieces.append(Piece(effect, effect, value, slope))
    return [*pieces, Piece(points[-1][0], *points[-1], 0.0)]


def _level_pieces(points: Sequence[tuple[float, float]]) -> list[Piece]:
    """Give each (effect, level) the effects that are nearest to it. Of equals, the first serves."""
    pieces = [Piece(-_LARGEST, *points[0], 0.0)]
    for effect, level in points[1:]:
        before = pieces[-1].effect
        if effect > before:
            pieces.append(Piece(round_up((before + effect) / 2), effect, level, 0.0))
    return pieces


class _Sums:
    """Lays a law's signals out, and writes its three stages.

    The observer is kept as ξ = z − Nz·ρ, and the load as b = Nu·ρ − δ. With Δ for the reference's
    move in this tick, and S = I + Σⱼ K_delay[j − 1], the equations of `Law` become

        v  = ready − K_residual·w + (S·Nu + K·Nz)·Δ
        ξ⁺ = A·ξ + B·(v₋d − b) + L·w − Nz·Δ
        b⁺ = b − load_gain·w + Nu·Δ

    where ready = S·b − K·ξ − Σⱼ K_delay[j − 1]·v₋ⱼ is summed a tick ahead. So the time from a
    measurement to its input grows neither with the model's order nor with its delay. For the
    same reason, a run's first tick sets the hidden part of ξ only after its input is applied.
    """

    def __init__(self, law: Law) -> None:
        self._law = law
        (n, m), p, delay = law.C.shape, len(law.K), len(law.K_delay)
        places = Places.of(n, p, delay)
        self.unused = count(places.free)
        self._residuals = list(range(n))
        self._moves = [places.moves + state for state in law.held]
        self._effects = np.arange(places.effects, places.free).reshape(-1, p).tolist()
        self._of_holding = np.eye(p) + law.K_delay.sum(axis=0)

        # How far the equilibrium of each state without a set-point moves with the references.
        widths = np.ptp(law.state_ranges, axis=1)
        following = law.C @ law.Nz
        following[list(law.held)] = 0
        following[np.abs(following) * widths[list(law.held)] < _NEGLIGIBLE * widths[:, None]] = 0
        self._references = self._new(len(law.held)) if following.any() else []
        self._following = following[:, : len(self._references)]

        # An observer state that is itself a prediction lives in that prediction's place.
        shared: dict[int, int] = {}
        self._predicted = []
        for state, row in enumerate(law.C):
            first = int(np.argmax(row)) if m else 0
            is_one_state = np.count_nonzero(row) == 1 and row[first] == 1
            if is_one_state and first not in shared and not following[state].any():
                shared[first] = places.predictions + state
            else:
                self._predicted.append(state)
        self._predictions = [places.predictions + state for state in self._predicted]
        self._observer = [shared[i] if i in shared else next(self.unused) for i in range(m)]
        self._holding, self._ready = self._new(p), self._new(p)

        # ξ at the first tick is `_initial` times the first measurement, which `_first` keeps.
        self._held = np.eye(n)[list(law.held)]
        self._initial = np.zeros((m, n)) if law.rest is None else law.rest - law.Nz @ self._held
        self._shown = sorted(shared)
        self._hidden = [i for i in range(m) if i not in shared and self._initial[i].any()]
        self._first = self._new(n) if self._hidden else []

    def start(self) -> tuple[Sum, ...]:
        """Before these sums, the places of the residuals hold y − state_origin."""
        law, measured, held = self._law, self._residuals, self._held
        sums = _sums(self._holding, (law.Nu @ held, measured))
        sums += _sums(self._references, (held, measured))
        same = np.eye(len(law.K)), self._holding
        sums += _sums(self._effects[0], same)
        if law.rest is None:
            sums += _sums(self._ready, same) + self._predict()
        else:
            shown = [self._observer[i] for i in self._shown]
            sums += _sums(shown, (self._initial[self._shown], measured))
            sums += _sums(self._first, (np.eye(len(measured)), measured))
            sums += _sums(self._ready, (law.Nu @ held - law.K @ self._initial, measured))
            predicted = law.C @ self._initial + self._following @ held[: len(self._references)]
            widths = np.ptp(law.state_ranges, axis=1)
            predicted[np.abs(predicted) * widths < _NEGLIGIBLE * widths[:, None]] = 0
            sums += _sums(self._predictions, (predicted[self._predicted], measured))
        # Every signal starts at 0, so a sum with no terms has nothing to do.
        return tuple(each for each in sums if each.terms)

    def decide(self) -> tuple[Sum, ...]:
        law = self._law
        ready = np.eye(len(law.K)), self._ready
        moved = self._of_holding @ law.Nu + law.K @ law.Nz, self._moves
        return tuple(_sums(self._effects[0], ready, (-law.K_residual, self._residuals), moved))

    def advance(self) -> tuple[Sum, ...]:
        law, residuals, moves, holding = self._law, self._residuals, self._moves, self._holding
        same = np.eye(len(law.K))
        excess = self._ready  # This tick has used `ready`, so v₋d − b can borrow its place.
        sums = self._finish_start() + _sums(excess, (same, self._effects[-1]), (-same, holding))
        parts = (law.A, self._observer), (law.B, excess), (law.L, residuals), (-law.Nz, moves)
        sums += self._all_at_once(_sums(self._observer, *parts))
        sums += _sums(holding, (same, holding), (-law.load_gain, residuals), (law.Nu, moves))
        if self._references:
            each = np.eye(len(moves))
            sums += _sums(self._references, (each, self._references), (each, moves))
        # The delay line has yet to shift, so this tick's v is the next one's v₋₁.
        delayed = zip(-law.K_delay, self._effects, strict=False)
        sums += _sums(self._ready, (self._of_holding, holding), (-law.K, self._observer), *delayed)
        return tuple(sums + self._predict())

    def _finish_start(self) -> list[Sum]:
        """Add the first measurement's share to ξ, and clear it. A device skips terms that are 0."""
        hidden = [self._observer[i] for i in self._hidden]
        if not hidden:
            return []
        parts = (np.eye(len(hidden)), hidden), (self._initial[self._hidden], self._first)
        return _sums(hidden, *parts) + _sums(self._first)

    def _predict(self) -> list[Sum]:
        observed = self._law.C[self._predicted], self._observer
        following = self._following[self._predicted], self._references
        return _sums(self._predictions, observed, following)

    def _new(self, signals: int) -> list[int]:
        return [next(self.unused) for _ in range(signals)]

    def _all_at_once(self, waiting: list[Sum]) -> list[Sum]:
        """Order sums so that each reads the old value of every other, with copies where needed."""
        ordered, copies = [], []
        while waiting:
            read = {source for each in waiting for source, _ in each.terms if source != each.target}
            chosen = next((each for each in waiting if each.target not in read), waiting[0])
            waiting.remove(chosen)
            if chosen.target in read:
                spare = next(self.unused)
                copies.append(Sum(chosen.target, ((spare, 1.0),)))
                chosen = chosen._replace(target=spare)
            ordered.append(chosen)
        return ordered + copies


def _sums(targets: Iterable[int], *parts: tuple[Floats, Sequence[int]]) -> list[Sum]:
    """Write signal[targets] = Σ matrix·signal[sources], over the (matrix, sources) of `parts`."""
    check_single("A gain of this controller", *(matrix for matrix, _ in parts))
    sums = []
    for row, target in enumerate(targets):
        terms = [
            (source, weight)
            for matrix, sources in parts
            for source, weight in zip(sources, as_applied(matrix[row]).tolist(), strict=True)
            if abs(weight) >= TINY
        ]
        sums.append(Sum(target, tuple(terms)))
    return sums
