"""A short test of a board, which shows what its columns are and how fast its rig responds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import HilError, RigFault
from hil_adapters.text.pacing import Pacer

STAIRS = (0.1, 0.2, 0.35, 0.5)  # shares of the way from the safe input to the end of the range
STAIR, LEAST_STEPS = 1.0, 6  # the seconds, and the steps, that a stair lasts at least
LONGEST = 60.0  # seconds on the last stair
NO_RESPONSE = 20.0  # seconds, after which a rig that has not moved is given up
ABOVE_NOISE = 6  # deviations
SETTLED = 0.1  # of the last stair's rise, which its last third may add


@dataclass(frozen=True)
class Response:
    """The `inputs` (k,) of a test, and the `readings` (k, c) of c columns after each.

    Attributes:
        rest: (c,), the readings under the safe input.
        moved: The columns, counted among these c, that responded.
        echo: The one that shows the input itself, if any does.
    """

    inputs: Floats
    readings: Floats
    rest: Floats
    moved: list[int]
    echo: int | None


def step_test(
    pacer: Pacer, safe: float, end: float, goal: float | None, held: int | None
) -> Response:
    """Raise the one input in stairs from `safe`, at most half of the way to `end`.

    It ends once the rig has settled, or the column `held` has moved as far as `goal` lies from its
    rest. If `held` is None, any column counts. The safe input is applied however it ends.
    """
    test = _Test(pacer, goal, held)
    try:
        test.run(safe, [safe + share * (end - safe) for share in STAIRS])
    except BaseException as error:
        try:
            pacer.rest(np.array([safe]))
        except HilError as second:
            raise RigFault(
                f"{error} The safe input could not be applied either: {second} Cut the rig's power."
            ) from error
        raise
    pacer.rest(np.array([safe]))
    return Response(
        np.array(test.inputs), np.array(test.rows), test.rest, test.moved(), test.echo()
    )


class _Test:
    def __init__(self, pacer: Pacer, goal: float | None, held: int | None) -> None:
        self._pacer, self._goal, self._held = pacer, goal, held
        self._stair = max(round(STAIR / pacer.period), LEAST_STEPS)
        self.inputs: list[float] = []
        self.rows: list[Floats] = []
        self.rest = self._noise = np.zeros(len(pacer.board.copies))

    def run(self, safe: float, stairs: Sequence[float]) -> None:
        self._pacer.board.send(np.array([safe]))  # A board may print only when it is sent a line.
        for _ in range(self._stair):
            self._step(safe)
        resting = np.array(self.rows[self._stair // 2 :])
        self.rest, self._noise = np.median(resting, axis=0), resting.std(axis=0)
        for u in stairs:
            for _ in range(self._stair):
                self._step(u)
                if self._is_far_enough():
                    return
        first = len(self.rows) - self._stair
        while (seconds := (len(self.rows) - first) * self._pacer.period) < LONGEST:
            moved = self.moved()
            if self._is_far_enough() or (not moved and seconds > NO_RESPONSE):
                return
            if moved and self._has_settled(np.array(self.rows[first - 1 :])[:, moved]):
                return
            for _ in range(LEAST_STEPS):
                self._step(stairs[-1])
                if self._is_far_enough():
                    return

    def echo(self) -> int | None:
        return next(
            (c for c, each in enumerate(self._pacer.board.copies) if each.is_faithful), None
        )

    def moved(self) -> list[int]:
        """Return the columns that have left their rest, but not by showing the input."""
        change = np.abs(np.median(self.rows[-3:], axis=0) - self.rest)
        copies = self._pacer.board.copies
        return [
            column
            for column in np.flatnonzero(change > ABOVE_NOISE * self._noise).tolist()
            if copies[column].shown <= copies[column].changes / 2
        ]

    def _step(self, u: float) -> None:
        self.rows.append(self._pacer.step(np.array([u])))
        self.inputs.append(u)

    def _is_far_enough(self) -> bool:
        if self._goal is None:
            return False
        watched = [c for c in self.moved() if self._held in (None, c)]
        change = np.abs(self.rows[-1] - self.rest)[watched]
        return bool((change >= np.abs(self._goal - self.rest[watched])).any())

    def _has_settled(self, rows: Floats) -> bool:
        """Return whether some column of these rows has clearly risen, and then levelled off."""
        third = len(rows) // 3
        middle, last = rows[-2 * third : -third].mean(axis=0), rows[-third:].mean(axis=0)
        rise = np.abs(last - rows[0])
        is_clear = rise >= 3 * rows[-third:].std(axis=0)
        return bool((is_clear & (np.abs(last - middle) <= SETTLED * rise)).any())
