"""The outcome of a run, as `result.json` holds it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from hil.campaign import Campaign
from hil.runs import display
from hil.runs.wording import describe

Verdict = Literal["certified", "calibrated", "not-certified", "no-controller", "prior-refuted"]
WITH_CONTROLLER = ("certified", "calibrated")  # the verdicts that hand out a controller


class Result(Mapping[str, Any]):
    """The outcome of a run: the keys of `result.json`, as items and as attributes.

    `str` gives the printed verdict. The reference on the run folder lists every key.

    Args:
        values: The keys.
        folder: The run folder.
        campaign: The campaign that was run. It gives the printed verdict its units and seconds.

    Attributes:
        verdict: `certified` or `calibrated` if there is a controller, and otherwise
            `no-controller`, `not-certified` or `prior-refuted`.
        tried: Whether closed loops on the rig bear the result out, or None if none has tried it.
        advice: The changes that the verdict suggests, as dotted keys for `load_campaign`, or None.
        method: The campaign's `method.kind`.
        confidence: That of the claim, or None if the data support none.
        samples: The number of starts for each input.
        experiments: The number of experiments in all.
        radius: With an ABF, the distance from a sample that its margin covers.
        epsilon: With an ABF, ε̃: how far the true state can be from the abstract one.
        abf: The ABF's constants.
        band: Under `spec.hold`, the low and the high end for each held state, in its unit.
        calibration: For a calibrated run, what its held-out data showed.
        set_points: If the set-point can be moved, for each held state the lowest and the highest
            for which the band was `measured`, and those that are `reachable`. Beside
            `starts`, it also has the `rate` of a move, in the state's unit per second.
        starts: If the claim is about a set of starts, a low and a high end for each state, within
            which every start at rest is accepted. Else None.
        episodes: If the rig was sampled in episodes, the `phase` and the `steps` of each, and
            whether it `fell`. Else None.
        model: The linear model that was identified: its gain, time constants and delay. Else None.
        pid: For a single loop with such a model, the gains `kp`, `ki` and `kd` of a PID. Else None.
        trials: The counts of its closed-loop trials, and a bound on the chance that one fails.
        response: What the last closed loop on the rig did: its `settling_time` in seconds, and by
            name the `overshoot`, `rms_error` and `input_activity`. None if no loop has been run.
        cells: The grid's cells along each state.
        winning_cells: How many cells the controller may start from.
        seconds: The time that each stage took.

    Examples:
        >>> import hil
        >>> result = hil.run("dc-motor-few", "runs/motor")
        >>> result.verdict, result["tried"]
        ('certified', True)
    """

    verdict: Verdict
    tried: bool | None
    advice: dict[str, Any] | None
    method: str
    confidence: float | None
    samples: int
    experiments: int
    radius: float | None
    epsilon: float | None
    abf: dict[str, Any] | None
    band: dict[str, list[float]] | None
    calibration: dict[str, Any] | None
    set_points: dict[str, dict[str, Any]] | None
    starts: dict[str, list[float]] | None
    episodes: list[dict[str, Any]] | None
    model: dict[str, Any] | None
    pid: dict[str, float] | None
    trials: dict[str, Any] | None
    response: dict[str, Any] | None
    cells: list[int]
    winning_cells: int
    seconds: dict[str, float]

    def __init__(
        self, values: Mapping[str, Any], folder: Path, campaign: Campaign | None = None
    ) -> None:
        self._values, self._campaign = dict(values), campaign
        self.folder = folder

    @property
    def certified(self) -> bool:
        """Whether there is a controller with a worst-case guarantee."""
        return self.verdict == "certified"

    @property
    def has_controller(self) -> bool:
        """Whether there is a controller, certified or calibrated."""
        return self.verdict in WITH_CONTROLLER

    def __getattr__(self, key: str) -> Any:
        try:
            return vars(self)["_values"][key]
        except KeyError:
            raise AttributeError(f"A result has no key '{key}'.") from None

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __str__(self) -> str:
        return describe(self, self._campaign)

    def __repr__(self) -> str:
        return f"<Result of {self.name!r} in {self.folder}: {self.verdict}>"

    def _repr_html_(self) -> str:
        return display.result_html(self)
