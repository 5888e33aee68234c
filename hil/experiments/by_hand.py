"""Episodes on a device that a person holds up. It asks for that, and starts when the rig is still.

The person may be at a terminal or in a notebook, so the requests go to the `hil` logger. Python
prints them on standard error unless it is told otherwise.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hil.experiments.driving import NotBegun
from hil.problem import Problem
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.trace import Trace
from hil_adapters.link import SerialAdapter

STILL_SECONDS = 0.4
STILL = 0.02  # of each state's range: how far a hand may move it in that time
LOOK_SECONDS = 0.01
HINT_SECONDS = 4.0
PATIENCE = 120.0  # seconds, for someone to come

Watch = Callable[[Trace], None]
_person = logging.getLogger("hil")


class Hand:
    """The person who holds the rig up for one episode.

    Args:
        near: The measured states from which the episode may begin.
    """

    def __init__(self, rig: SerialAdapter, problem: Problem, near: Box) -> None:
        self._rig, self._names, self._near = rig, problem.state_names, near
        self._slack = STILL * problem.grid.box.sides + 2 * problem.noise
        self._cancelled = threading.Event()

    def release(
        self, run: Callable[[Callable[[], None], Watch], Trace], watch: Watch | None
    ) -> Trace:
        """Call `run(ready, watch)`, which is to download, wait by `ready`, and follow the episode.

        A small board keeps its ticks for a fraction of a second, and storing them can take longer.
        So the link gets a thread of its own, and `watch` is called in this one.
        """
        batches: queue.SimpleQueue[Trace | None] = queue.SimpleQueue()

        def hand_over(batch: Trace) -> None:
            self._check_cancelled()
            batches.put(batch)

        with ThreadPoolExecutor(1, thread_name_prefix="link") as link:
            try:
                episode = link.submit(run, self._await, hand_over)
                episode.add_done_callback(lambda _: batches.put(None))
                for count, batch in enumerate(iter(batches.get, None)):
                    if count == 0:
                        self._say("Let go.")
                    if watch is not None:
                        watch(batch)
            finally:
                self._cancelled.set()
        return episode.result()

    def _check_cancelled(self) -> None:
        """End the link's thread as Ctrl-C would end this one, so that it stops the rig."""
        if self._cancelled.is_set():
            raise KeyboardInterrupt

    def _await(self) -> None:
        """Return as soon as the rig has been still and near for long enough, by its own clock."""
        ranges = zip(self._names, self._near.low, self._near.high, strict=True)
        where = " and ".join(f"{name} from {low:.2g} to {high:.2g}" for name, low, high in ranges)
        self._say(f"Hold the rig still, with {where}. Let go when it starts.")
        wanted_ms = 1000 * STILL_SECONDS if self._rig.moves_hardware else 0
        began = hinted = time.monotonic()
        held: list[tuple[int, Floats]] = []
        said = ""
        while True:
            self._check_cancelled()
            status = self._rig.device.status()
            held = self._steady([*held, (status.uptime_ms, status.state)])
            if held and held[-1][0] - held[0][0] >= wanted_ms:
                return
            now = time.monotonic()
            if now - began > PATIENCE:
                raise NotBegun(
                    f"Nobody held the rig still, with {where}, in {PATIENCE:g} s. "
                    f"{self._hint(status.state)} Run the command again: nothing is lost."
                )
            if now - hinted > HINT_SECONDS and (hint := self._hint(status.state)) != said:
                self._say(hint)
                hinted, said = now, hint
            time.sleep(LOOK_SECONDS)

    def _steady(self, looks: list[tuple[int, Floats]]) -> list[tuple[int, Floats]]:
        """Return the latest of these (uptime, state) over which the rig has been still and near."""
        if not self._near.contains(looks[-1][1]):
            return []
        if looks[-1][0] < looks[0][0]:  # The device was reset, or its clock has wrapped.
            return looks[-1:]
        while (np.ptp([state for _, state in looks], axis=0) > self._slack).any():
            looks = looks[1:]
        return looks

    def _hint(self, x: Floats) -> str:
        if unknown := [name for name, value in zip(self._names, x, strict=True) if np.isnan(value)]:
            return (
                f"The rig has no reading of {' or '.join(unknown)} yet. A pendulum must first hang "
                "still for a second, to find which way is down."
            )
        wrong = [
            f"{name} is {value:.3g}"
            for name, value, low, high in zip(
                self._names, x, self._near.low, self._near.high, strict=True
            )
            if not low <= value <= high
        ]
        return f"Not near enough: {' and '.join(wrong)}." if wrong else "It is near. Keep it still."

    def _say(self, words: str) -> None:
        if self._rig.moves_hardware:
            _person.warning(words)
