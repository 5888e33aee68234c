"""The outcome of a sweep, and the confidence that is left after choosing from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.campaign import Campaign
from hil.problem.digits import rounded_up
from hil.problem.markup import join, notebook_table, paragraph
from hil.runs.result import Result
from hil.store.digest import digest
from hil.sweeping.grid import Point, shown
from hil_adapters.interface.text import printable

_FROM_RESULT = (
    "verdict",
    "cause",
    "method",
    "confidence",
    "epsilon",
    "winning_cells",
    "steps",
    "image_bytes",
    "experiments",
)
_ASSUMED = ("lipschitz", "jacobian_min", "jacobian_max", "noise", "prior")
_WIDEST = 28


@dataclass(frozen=True)
class Sweep:
    """The outcome of `hil.sweep`. `str` gives the printed table.

    Attributes:
        keys: The dotted keys that were varied.
        rows: One dictionary for each point, as in the CSV file `table`.
        results: Each point's `Result`, or None where its row's verdict is "failed".
        joint_confidence: The confidence that every claim here holds, and so the one that you pick.
        experiments: How many experiments the rig made in this call.
        table: The path of the CSV file.
    """

    keys: list[str]
    rows: list[dict[str, Any]]
    results: list[Result | None]
    joint_confidence: float
    experiments: int
    table: Path

    def __str__(self) -> str:
        lines = [self._heads(), *(self._cells(row) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join(map(printable, [*text, "", *self._notes()]))

    def _repr_html_(self) -> str:
        table = notebook_table("", map(self._cells, self.rows), self._heads())
        return join([table, *map(paragraph, self._notes())])

    def _heads(self) -> list[str]:
        return [*self.keys, "verdict", "epsilon", "controlled", "experiments", "folder"]

    def _notes(self) -> list[str]:
        text = [f"The table is in {self.table}. The rig made {self.experiments:,} experiments."]
        if any(result and result.has_controller and not result.tried for result in self.results):
            text.append("A sweep runs no trials. Try the point that you pick: `hil deploy`.")
        stated = [row["confidence"] for row in self.rows if row["confidence"]]
        if self.joint_confidence < min(stated, default=0.0):
            text.append(
                f"If you pick a point by its result, its confidence is the joint one: "
                f"{self.joint_confidence}."
            )
        if any(key.split(".")[-1] in _ASSUMED for key in self.keys):
            text.append("A bound is not true for being unrefuted. Pick one that you can assume.")
        return text

    def _cells(self, row: dict[str, Any]) -> list[str]:
        values = (shown(row[key]) for key in self.keys)
        return [
            *(text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..." for text in values),
            row["verdict"] + (f" ({row['cause']})" if row["cause"] not in (None, "prior") else ""),
            rounded_up(row["epsilon"]) if row["epsilon"] else "-",
            f"{row['winning_share']:.1%}" if row["winning_share"] else "-",
            f"{row['experiments']:,}" if row["experiments"] else "-",
            row["folder"],
        ]


def joint_confidence(campaigns: Sequence[Campaign]) -> float:
    """The union bound 1 − Σβ, which holds however the points share their samples.

    A point that failed to certify counts too: it had its chance of a false certificate. Points that
    differ only in the spec rest on one and the same ABF, and count once.
    """
    risks = {
        digest(each.model_dump(exclude={"name", "spec", "deploy"})): 1 - each.method.confidence
        for each in campaigns
        if each.traits.by_chance
    }
    return max(round(1 - math.fsum(risks.values()), 14), 0.0)


def make_row(point: Point, folder: str, outcome: Result | str, joint: float) -> dict[str, Any]:
    """`outcome` is a result, the error that stood in its way, or "" before the point is run."""
    row = point.values | dict.fromkeys((*_FROM_RESULT, "winning_share"))
    if isinstance(outcome, Result):
        row |= {key: outcome[key] for key in _FROM_RESULT}
        row["winning_share"] = outcome.winning_cells / math.prod(outcome.cells)
    else:
        row["verdict"] = "failed" if outcome else "pending"
    if point.campaign.spec.hold:
        row["band"] = outcome.band if isinstance(outcome, Result) else None
    reason = outcome["reason"] if isinstance(outcome, Result) else outcome or None
    tried = outcome.tried if isinstance(outcome, Result) else None
    return row | {"joint_confidence": joint, "folder": folder, "reason": reason, "tried": tried}
