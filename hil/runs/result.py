"""The outcome of a run, as `result.json` holds it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from hil.runs.wording import describe

Verdict = Literal["certified", "calibrated", "not-certified", "no-controller", "prior-refuted"]
WITH_CONTROLLER = ("certified", "calibrated")  # the verdicts that hand out a controller


class Result(Mapping[str, Any]):
    """The keys of `result.json`, as items and as attributes. `str` gives the printed verdict.

    docs/reference/run-folder.md lists them all.
    """

    verdict: Verdict
    method: str
    confidence: float
    samples: int
    experiments: int
    radius: float | None
    epsilon: float | None
    abf: dict[str, Any] | None
    band: dict[str, list[float]] | None
    calibration: dict[str, Any] | None
    trials: dict[str, Any] | None
    cells: list[int]
    winning_cells: int
    seconds: dict[str, float]

    def __init__(self, values: Mapping[str, Any], folder: Path) -> None:
        self._values = dict(values)
        self.folder = folder

    @property
    def certified(self) -> bool:
        return self.verdict == "certified"

    @property
    def has_controller(self) -> bool:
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
        return describe(self)

    def __repr__(self) -> str:
        return f"<Result of {self.name!r} in {self.folder}: {self.verdict}>"
