"""A plant with its gains: all that a design yields, as data that can be stored."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hil.identification import Armax, Recording, StaticMap
from hil.identification.fitting import FEW_ROWS
from hil.identification.linear import System
from hil.methods.feedback.equilibria import check_held, resting_point, rests_within_ranges
from hil.methods.feedback.gains import Gains, error_system, law_system, offsets
from hil.methods.feedback.limits import check_size
from hil.methods.feedback.overshoot import without_overshoot
from hil.methods.feedback.plant import Plant, identify_plant
from hil.methods.feedback.ranges import Ranges
from hil.methods.feedback.rate import tube_response, usual_rate
from hil.methods.feedback.replay import held_out_residuals
from hil.methods.feedback.search import best_gains
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil_adapters.image import InputMap, Law
from hil_adapters.interface.arrays import Flags, Floats

MARGIN = 1.5  # times the largest residual that was seen
LEAST_PEAK = 3.0  # deviations. A few samples may show no larger residual, but more would.
NO_OFFSET = 1e-3  # of the noise
DITHER = 0.04  # of an input's range
DITHERED = 0.04  # of an output's range: the most that dither may add to its deviation
MOST_REPLAYED = 300_000  # rows, of which a third are held out


@dataclass(frozen=True)
class Regulator:
    """A design.

    Attributes:
        origin: (n,), the outputs at the equilibrium that all deviations are measured from.
        residual_bound: (n,), a bound on the law's residuals, from the held-out samples.
        replayed: (n,), the farthest that those residuals take the loop from its set-point.
        rate: (p,), the most that each reference moves in a tick, or None for no limit.
        tentative: Whether this is only the best guess so far, which may not be handed out.
    """

    plant: Plant
    gains: Gains
    ranges: Ranges
    origin: Floats
    residual_bound: Floats
    replayed: Floats
    rate: Floats | None = None
    tentative: bool = False

    @cached_property
    def law_system(self) -> System:
        return law_system(self.plant.state_space, self.gains)

    @property
    def input_origin(self) -> Floats:
        """The effect of the input that holds the outputs at `origin`, (p,)."""
        return self.plant.state_space.equilibrium(self.first_set_point)[1]

    @property
    def first_set_point(self) -> Floats:
        """The held outputs at `origin`, (p,)."""
        return self.origin[list(self.ranges.held)]

    @property
    def dither(self) -> Floats:
        """The size (p,) of a random ± on the input that shows the plant, and does not upset it."""
        model, ranges = self.plant.state_space, self.ranges
        effects = self.plant.effect_range(ranges).sides
        passed_on = tube_response(model, self.gains)[:, : len(self.origin)]
        by_dither = passed_on[:, :, len(self.origin) : len(self.origin) + len(effects)] * effects
        swing = np.sqrt((by_dither**2).sum(axis=(0, 2))) / ranges.outputs.sides
        return np.asarray(min(DITHER, DITHERED / swing.max()) * effects)

    @property
    def may_keep_an_offset(self) -> bool:
        """Whether a disturbance that acts elsewhere than at the inputs can leave a steady error."""
        model, noise = self.plant.state_space, self.plant.noise
        return bool(
            (NO_OFFSET * model.H @ noise < np.abs(offsets(model, self.gains, noise)).T).any()
        )

    def resting(self, set_point: Floats) -> Floats:
        """Return where all the outputs (..., n) rest at a `set_point` (..., p)."""
        model = self.plant.state_space
        slopes = model.C @ model.equilibrium_slopes[0]
        resting = self.origin + (set_point - self.first_set_point) @ slopes.T
        resting[..., list(model.held)] = set_point
        return np.asarray(resting)

    def bounded_by(self, samples: Recording, counted: Flags) -> Self:
        """Return the design with the bounds from those held-out `samples` that are `counted`."""
        plant, effects = self.plant, self.plant.effect(samples.u) - self.input_origin
        deviations = replace(samples, y=samples.y - self.origin, u=effects)
        residuals = held_out_residuals(self.law_system, deviations, counted)
        largest = np.maximum(np.abs(residuals).max(axis=0, initial=0.0), LEAST_PEAK * plant.noise)
        errors = error_system(plant.state_space, self.gains).response(residuals)
        bound = np.maximum(MARGIN * largest, plant.resolution)
        return replace(self, residual_bound=bound, replayed=np.abs(errors).max(axis=0, initial=0.0))

    def law(self, set_point: Floats, set_points: Box) -> Law:
        """Return the law for a device, which starts at `set_point` and accepts `set_points`."""
        model, gains, ranges = self.plant.state_space, self.gains, self.ranges
        (m, p), (Nz, Nu) = model.B.shape, model.equilibrium_slopes
        return Law(
            A=model.A,
            B=model.B,
            C=model.C,
            L=gains.L,
            load_gain=gains.load_gain,
            K=gains.K[:, :m],
            K_residual=gains.K_residual,
            K_delay=gains.K[:, m:].reshape(p, model.delay, p).transpose(1, 0, 2),
            Nz=Nz,
            Nu=Nu,
            state_origin=self.origin,
            input_origin=self.input_origin,
            held=ranges.held,
            set_points=set_point,
            set_point_ranges=_ends(set_points),
            smoothing=np.full(len(set_point), gains.smoothing),
            state_ranges=_ends(ranges.outputs),
            input_ranges=_ends(ranges.inputs),
            rate=self.rate,
            input_maps=self._input_maps(),
            input_levels=ranges.levels,
            rest=model.still_state if len(self.origin) > p else None,
        )

    def _input_maps(self) -> tuple[InputMap, ...]:
        effect, limits = self.plant.effect, self.ranges.inputs
        if effect.is_linear:
            return ()
        inputs = effect.inputs.copy()
        inputs[:, 0] = np.minimum(inputs[:, 0], limits.low)
        inputs[:, -1] = np.maximum(inputs[:, -1], limits.high)
        return tuple(map(InputMap, inputs, effect(inputs.T).T))

    def to_data(self) -> dict[str, Any]:
        """Return the design as numbers, lists and dictionaries, for JSON."""
        data: dict[str, Any] = plain(asdict(self))
        del data["plant"]["held"]
        # What only some rigs need is left out of the others' data, whose digests are stored.
        for table, key, usual in (
            (data, "rate", None),
            (data, "tentative", False),
            (data["ranges"], "held", [0]),
            (data["ranges"], "levels", []),
            (data["ranges"], "with_tube", False),
        ):
            if table[key] == usual:
                del table[key]
        return data

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        data, levels = (
            data | {"ranges": data["ranges"] | {"levels": []}},
            data["ranges"].get("levels", []),
        )
        plant, ranges = with_arrays(data["plant"]), with_arrays(data["ranges"])
        plant["model"] = Armax(**plant["model"])
        plant["rivals"] = tuple(Armax(**each) for each in plant["rivals"])
        plant["effect"] = StaticMap(**plant["effect"])
        plant["stops"] = Box(**plant["stops"])
        ranges["outputs"], ranges["inputs"] = Box(**ranges["outputs"]), Box(**ranges["inputs"])
        plant["held"] = ranges["held"] = tuple(data["ranges"].get("held", [0]))
        ranges["levels"] = tuple(map(with_arrays, levels))
        gains = Gains(**with_arrays(data["gains"]))
        parts = {"plant": Plant(**plant), "gains": gains, "ranges": Ranges(**ranges)}
        return cls(**with_arrays(data) | parts)


def design_regulator(
    transitions: Transitions, ranges: Ranges, set_point: Floats, *, tentative: bool = False
) -> Regulator:
    """Identify the plant, and search its gains. The same samples always give the same design.

    Args:
        set_point: (p,), for the outputs that `ranges` says are held.
        tentative: Whether to return the best guess, marked as tentative, where the samples are
            not yet enough for a safe design. It serves to gather more of them.

    Raises:
        Unfit: If the samples support no design.
    """
    check_size(transitions.start.shape[1], transitions.input.shape[1], len(ranges.held))
    set_point = np.asarray(set_point, float)
    plant, doubt = identify_plant(transitions, ranges, set_point, tentative=tentative)
    check_held(plant, ranges)
    origin = resting_point(plant, set_point)[0]
    is_rough = tentative and len(transitions) < FEW_ROWS
    if is_rough and not rests_within_ranges(plant, ranges, set_point):
        # Its controller would drive the rig at full power to a place where it can't rest.
        raise Unfit("samples", "The samples are too few to show where the rig rests.")
    gains, objection = best_gains(plant, ranges)
    if objection is not None and not tentative:
        raise objection
    gains = without_overshoot(gains, plant, ranges, set_point)
    rate = usual_rate(plant, gains, ranges) if plant.needs_rate_limit(ranges) else None
    is_guess = doubt is not None or objection is not None
    regulator = Regulator(plant, gains, ranges, origin, plant.noise, plant.noise, rate, is_guess)
    samples = Recording.at_period(transitions).shortened(MOST_REPLAYED)
    return regulator.bounded_by(samples, np.ones(len(samples), dtype=bool))


def _ends(box: Box) -> Floats:
    return np.column_stack([box.low, box.high])


def plain(value: Any) -> Any:
    """Return dictionaries, tuples and arrays as the plain data that JSON takes."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [plain(each) for each in value]
    return np.asarray(value).tolist()


def with_arrays(value: Any) -> Any:
    """Return plain data with each list of numbers as an array."""
    if isinstance(value, dict):
        return {key: with_arrays(each) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    if any(isinstance(each, dict) for each in value):
        return [with_arrays(each) for each in value]
    return np.array(value, dtype=float)
