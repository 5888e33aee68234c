"""Opens a run folder, finished or not."""

import hashlib
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.campaign import Campaign
from hil.campaign.loading import from_tables
from hil.problem import Problem
from hil.problem.samples import Samples
from hil.runs.result import Result
from hil.store import RunFolder, Use
from hil.store.reading import join, read_series
from hil_adapters.image import Controller
from hil_adapters.interface.arrays import Ints
from hil_adapters.interface.errors import BadInput, NoGuarantee
from hil_adapters.interface.trace import Trace

if TYPE_CHECKING:
    from hil.synthesis import Strategy


class Run:
    """What a run folder holds. `campaign` is the one that it was last run with."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = RunFolder(path)
        self.folder: Path = self._folder.path
        with self._folder.read() as store:
            snapshot = store.fact("campaign")
            if snapshot is None:
                raise BadInput(f"{path} holds no run yet. Start one with `hil run`.")
            self._uses = [Use(*use) for use in store.fact("uses")]
            counts = store.counts()
            self.stored: int = store.made(self._uses)
        self.campaign: Campaign = from_tables(
            snapshot["tables"], Path(snapshot["folder"]), str(path)
        )
        self.planned: int = sum(use.experiments for use in self._uses)
        self._uses = [use for use in self._uses if use.series in counts]
        self._folder.refuse_newer_result()

    @cached_property
    def _result(self) -> dict[str, Any] | None:
        return self._folder.result()

    @cached_property
    def problem(self) -> Problem:
        return self.campaign.problem()

    @property
    def finished(self) -> bool:
        """Whether there is a result."""
        return self._result is not None

    @property
    def result(self) -> Result:
        if self._result is None:
            raise NoGuarantee(
                f"{self.folder} has no result yet, and {self.stored:,} of {self.planned:,} "
                f"experiments. Finish it with `hil run {self.folder}`."
            )
        return Result(self._result, self.folder)

    def samples(self) -> Samples:
        """The experiments made so far: under input k, `starts[k]` went to `ends[k]`."""
        if not self.stored:
            raise BadInput(f"{self.folder} holds no samples yet. Take them with `hil sample`.")
        with self._folder.read() as store:
            return join([read_series(store, use) for use in self._uses])

    def image(self) -> bytes:
        """The controller image, byte for byte as a device gets it."""
        self._require_controller()
        image = self._folder.image()
        if hashlib.sha256(image).hexdigest() != self.result.image_sha256:
            raise BadInput(
                f"The controller in {self.folder} is not the one that its result certifies. "
                f"Rebuild both from the samples with `hil synthesize {self.folder}`."
            )
        return image

    def controller(self) -> Controller:
        """A controller that executes the very image that a device gets."""
        return Controller(self.image())

    def strategy(self) -> "Strategy":
        """The winning cells, and every input that each may use."""
        self._require_controller()
        return self._folder.strategy()

    def successor(self) -> Ints | None:
        """f̂ as (inputs, cells), with -1 for no transition; None for `enclosure`."""
        self._require_controller()
        return self._folder.successor()

    def trace(self) -> Trace | None:
        """The last closed loop, if one was run."""
        return self._folder.trace()

    def _require_controller(self) -> None:
        if not self.result.certified:
            result = self.result
            raise NoGuarantee(
                f"{self.folder} holds no controller ({result.verdict}). {result.reason}"
            )


def load(path: str | os.PathLike[str]) -> Run:
    """Open a run folder."""
    return Run(path)
