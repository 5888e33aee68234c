"""Opens a run folder, finished or not."""

import copy
import os
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from hil.campaign import Campaign
from hil.experiments.same_plant import is_sampled_plant
from hil.methods import definition_of
from hil.methods.certificate import Certificate
from hil.methods.models import LinearModel
from hil.methods.policy import Policy
from hil.methods.saved import SavedRun
from hil.problem import Problem
from hil.problem.samples import Samples
from hil.problem.transitions import Transitions
from hil.runs import display
from hil.runs.columns import Columns, NamedTrace, sample_columns
from hil.runs.evidence import stored_campaign
from hil.runs.result import Result
from hil.runs.validity import STALE, current_result, saved_run
from hil.store import RunFolder
from hil.store.digest import digest
from hil.store.reading import join, read_series
from hil.store.transitions import made_transitions
from hil_adapters.image import Controller, Shield
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import BadInput, NoGuarantee
from hil_adapters.interface.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hil.synthesis import Strategy


class Run:
    """A run folder, finished or not. Open one with `hil.load`.

    The result, and each way to the controller, go by the evidence that the folder holds when they
    are asked for. So a controller that a validation has since refuted is not handed out. Below, n
    counts the states and p the inputs, and all values are in the campaign's units.

    Args:
        path: The run folder.

    Attributes:
        folder: Its path.
        campaign: The campaign that it had last been run with, when it was opened.
        stored: The number of experiments that have been made.
        planned: The number that the campaign needs.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = RunFolder(path)
        self.folder: Path = self._folder.path
        with self._folder.read() as store:
            self.campaign: Campaign = stored_campaign(store)
            self._slices = store.slices()
            counts = store.counts()
            self.stored: int = store.made(self._slices)
        self.planned: int = sum(piece.experiments for piece in self._slices)
        self._slices = [piece for piece in self._slices if piece.series in counts]
        self._folder.refuse_newer_result()
        self._loaded = self.campaign
        self._known: dict[str, Any] = {}
        self._held: list[dict[str, Any] | None] = []
        self._policies: dict[str, Policy] = {}
        self._certificates: dict[str, Certificate] = {}

    def _current_result(self) -> dict[str, Any] | None:
        if self._held:
            return self._held[0]
        with self._folder.read() as store:
            return current_result(self._folder, store, self._loaded, self._known)

    def _snapshot(self) -> Self:
        """Return this run with its result as it is now, for work that reads it often."""
        held = copy.copy(self)
        held._held = [self._current_result()]
        return held

    @cached_property
    def problem(self) -> Problem:
        """The campaign as arrays, with the cells, the levels and the band that were picked."""
        picks = not self.campaign.traits.needs_cells or self.campaign.spec.hold
        values = self._current_result() if picks else None
        if values is None:
            return self.campaign.problem()
        return definition_of(self.campaign.method.kind).solved_problem(self.campaign, values)

    @property
    def finished(self) -> bool:
        """Whether there is a result."""
        return self._current_result() is not None

    @property
    def result(self) -> Result:
        """The result. Raises `NoGuarantee` if the run is unfinished."""
        if (values := self._current_result()) is None:
            raise NoGuarantee(
                f"{self.folder} has no result yet, and {self.stored:,} of {self.planned:,} "
                f"experiments. Finish it with `hil run {self.folder}`."
            )
        return Result(values, self.folder, self._loaded)

    def samples(self) -> Samples:
        """Return the experiments made so far, grouped by the input's levels.

        Returns:
            An object with the lists `starts` and `ends`. Under the input `run.problem.inputs[k]`,
            each row of `starts[k]` (N, n) went to that row of `ends[k]` (N, n) in one period.

        Raises:
            BadInput: If there are none yet, or if their inputs are no levels.
        """
        self._require_samples()
        ranged = any(channel.continuous for channel in self.campaign.input)
        if self.campaign.traits.keeps_order and ranged:
            raise BadInput(
                f"The inputs in {self.folder} are no levels, so its samples can't be grouped by "
                "input. `hil export` writes them out. For a prior, sample with `input.values`."
            )
        with self._folder.read() as store:
            return join([read_series(store, piece) for piece in self._slices])

    def columns(self) -> Columns:
        """Return the experiments made so far as named columns, for `pandas.DataFrame`.

        Returns:
            A dictionary of arrays (k,), with a row for each experiment: each state and each input
            by its name, and then each state one period later as `STATE_next`.

        Raises:
            BadInput: If there are none yet.
        """
        return sample_columns(self.campaign, self._experiments())

    def model(self) -> LinearModel:
        """Return the linear model of the plant that the controller was designed for.

        Returns:
            The matrices `A`, `B`, `C` and `D` in discrete time, with the period `dt` and the delay
            included. They relate deviations from `input_origin` (p,) and `state_origin` (n,).
            `to_control()` gives them as a system of python-control.

        Raises:
            BadInput: If the run's method identifies no linear model.
            NoGuarantee: If the run has no controller, and no model either.
        """
        model = self._linear_model()
        if model is None:
            self._require_controller()
            raise BadInput(
                f"The {self.result.method} method identifies no linear model. `predict` and "
                "`simulate` use the model that it has. For matrices, run a campaign from "
                "`hil init --hold`."
            )
        return model

    def simulate(
        self,
        start: ArrayLike | Mapping[str, float],
        steps: int,
        *,
        set_points: Mapping[str, float] | None = None,
    ) -> NamedTrace:
        """Run the controller in closed loop on the run's own model, with no noise and no rig.

        Where the model gives only bounds on the next state, their middle is taken. A simulation is
        no evidence for the claim, since the controller was made for this very model.

        Args:
            start: (n,), the measured state at which the plant has rested, or its values by name.
            steps: The number of ticks. There are fewer if the loop reaches a target or faults, or
                if the model predicts nothing further.
            set_points: Others than the campaign's, by name, if the controller's can be moved.

        Returns:
            The loop, in the form of `trace`.

        Raises:
            NoGuarantee: If the run has no controller.
            OutsideDomain: If the controller does not accept `start`.
        """
        from hil.runs.simulation import simulate

        asked = {} if set_points is None else set_points
        trace = simulate(self._policy(), self._certificate(), start, steps, asked)
        return NamedTrace.of(trace, self.campaign)

    def predict(self, x: ArrayLike, u: ArrayLike) -> tuple[Floats, Floats]:
        """Return bounds on the next measured state.

        They are a prediction interval for a calibrated run, and a reachable-set bound for a
        certified one.

        Args:
            x: (k, n), measured states. If the controller has a memory, each row may go on with the
                earlier states and then the earlier inputs, latest first. If those are left out,
                they equal the present ones.
            u: (k, p), the input that is held for one period from each.

        Returns:
            The low and the high bounds, each (k, n). They are infinite where nothing is claimed.
        """
        if not self._has_model():
            self._require_controller()
        return self._certificate().predict(x, u)

    def image(self) -> bytes:
        """Return the controller image, byte for byte as a device gets it.

        Raises:
            NoGuarantee: If the run has no controller.
        """
        return self._policy().saved.image()

    def controller(self) -> Controller:
        """Return a controller that executes the very image that a device gets.

        Raises:
            NoGuarantee: If the run has no controller.
        """
        return self._policy().controller()

    def shield(self) -> Shield:
        """Return a safety filter that lets your own controller drive the rig, and keeps the claim.

        Raises:
            NoGuarantee: If the run has no controller, or its method gives no shield.
        """
        shield = self._policy().shield()
        if self.result.rig.startswith("gym:"):
            shield._is_sampled_plant = partial(
                is_sampled_plant, self.folder.resolve(), self._loaded
            )
        return shield

    def strategy(self) -> "Strategy":
        """Return the table of the controller.

        Returns:
            An object whose `winning` (cells,) marks the winning set, whose `allowed` (cells,
            levels) marks every input that keeps the claim, and whose `choice` (cells,) is the
            index of the one that is applied, or negative where there is none.
        """
        self._require_table()
        return self._folder.strategy()

    def successor(self) -> Ints | None:
        """Return the abstraction f̂ of a run with an ABF, or None for any other.

        It is (levels, cells), and gives the next cell, or -1 where there is no transition.
        """
        self._require_table()
        return self._folder.successor()

    def trace(self) -> NamedTrace | None:
        """Return the last closed loop, or None if none was run. Its `columns()` suit pandas."""
        stale = (self._current_result() or {}).get("cause") == STALE
        trace = None if stale else self._folder.trace()
        return None if trace is None else NamedTrace.of(trace, self.campaign)

    def figure(self, name: str = "response") -> "Figure":
        """Draw one of the report's figures. A notebook displays it, and `savefig` saves it.

        Args:
            name: `response` is the step response that the report opens with. The others are
                `simulated-step`, `fit`, `margins`, `learning`, `winning-set`, `closed-loop`,
                `checks`, `calibration`, `predictions`, `residuals` and `coverage`.

        Returns:
            A matplotlib figure. Its title says whether a closed loop is measured or simulated.

        Raises:
            BadInput: If this run has no such figure. The message lists those that it has.
            NoGuarantee: If `response` is asked of a run with no controller.
        """
        return display.figure(self, name)

    def __repr__(self) -> str:
        return f"<Run of {self.campaign.name!r} in {self.folder}>"

    def _repr_html_(self) -> str:
        return display.run_html(self)

    def _policy(self) -> Policy:
        """Return the controller as its method keeps it, or raise if there is none."""
        result = self._require_controller()
        key = digest(result.image_sha256, result.steps, result.band)
        if key not in self._policies:
            self._policies[key] = definition_of(result.method).policy(self._saved(result))
        return self._policies[key]

    def _certificate(self) -> Certificate:
        result = self.result
        key = digest(result.image_sha256, result.calibration)
        if key not in self._certificates:
            self._certificates[key] = definition_of(result.method).certificate(self._saved(result))
        return self._certificates[key]

    def _saved(self, result: Result) -> SavedRun:
        return saved_run(self._folder, self._slices, self._loaded, result)

    def _transitions(self) -> Transitions:
        """Return the experiments of a method that keeps them in time order."""
        with self._folder.read() as store:
            return Transitions.joined([made_transitions(store, piece) for piece in self._slices])

    def _experiments(self) -> Transitions:
        """Return the experiments of any method: in time order, or else grouped by input."""
        self._require_samples()
        if self.campaign.traits.keeps_order:
            return self._transitions()
        return self.samples().as_transitions(self.problem.inputs)

    def _linear_model(self) -> LinearModel | None:
        """Return the linear model, or None if there is none or if it is no longer valid."""
        if not self.finished or not self._has_model():
            return None
        return self._certificate().linear_model(self.campaign)

    def _has_model(self) -> bool:
        """Return whether there is a model. One that gave no controller still predicts."""
        result = self.result
        return result.has_controller or bool(
            result.verdict == "no-controller" and result.calibration
        )

    def _require_samples(self) -> None:
        if not self.stored:
            raise BadInput(f"{self.folder} holds no samples yet. Take them with `hil sample`.")

    def _require_table(self) -> None:
        if not self._require_controller().winning_cells:
            raise BadInput(f"The controller in {self.folder} is no table. Use `controller()`.")

    def _require_controller(self) -> Result:
        if not (result := self.result).has_controller:
            refusal = BadInput if result.cause == STALE else NoGuarantee
            raise refusal(
                printable(f"{self.folder} holds no controller ({result.verdict}). {result.reason}")
            )
        return result


def load(path: str | os.PathLike[str]) -> Run:
    """Open a run folder.

    Args:
        path: The folder that `hil.run` wrote, by this release or any earlier one.

    Returns:
        The run, with its result, its samples and its controller.

    Raises:
        BadInput: If `path` is no run folder, or was written by a newer release.

    Examples:
        >>> import hil
        >>> result = hil.run("dc-motor-few", "runs/motor")
        >>> controller = hil.load("runs/motor").controller()
        >>> controller.step([0.1, -0.1]).shape
        (2,)
    """
    return Run(path)
