"""Runs one episode on any rig: brings it near its set-point, and lets a controller take over.

Sampling, trials, validations and deployments all release a rig through `run_release`.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from hil.experiments.by_hand import Hand, Watch
from hil.experiments.driving import NotBegun, Row, follow_moves, on_this_computer, trace_of
from hil.experiments.rigs import info_of
from hil.experiments.walkers import Walker, walking
from hil.methods.policy import Law, Move
from hil.methods.sentences import outside_box
from hil.problem import Problem
from hil.problem.grid import Box
from hil.store import SampleStore
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.interface.trace import Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.link.refusals import lacks_law

MOST_RESTARTS, MOST_ON_HARDWARE = 100, 5  # in a row, for a start that the controller accepts


class Release(NamedTuple):
    """One episode. It ends after `ticks`, or with the safe input when the controller gives up.

    Attributes:
        image: The controller as a device runs it.
        law: Returns the same for this computer to run.
        start: (n,), where to put a rig that can be placed.
        near: The measured states from which a device may begin by itself.
        moves: The set-points. The first of any is at tick 0.
        accepts: Tells whether it may begin from a measured state (n,). By default `near` does.
    """

    image: bytes
    law: Callable[[], Law]
    ticks: int
    start: Floats
    near: Box
    moves: Sequence[Move] = ()
    accepts: Callable[[Floats], bool] | None = None


def check_releasable(rig: Adapter) -> None:
    """Refuse a rig that can't be brought back near its set-point."""
    info = info_of(rig)
    if isinstance(rig, SerialAdapter):
        if not info.laws:
            raise lacks_law(rig.device.identity)
    elif not info.restarts and (isinstance(rig, StreamAdapter) or rig.moves_hardware):
        raise BadInput(
            f"method.sampling: episodes need a way to bring the rig back, and {type(rig).__name__} "
            "has none. Write it as a hil.StreamAdapter with a method `restart`, which may ask a "
            'person. If the rig stays in its range by itself, use "walk".'
        )


def run_release(
    rig: Adapter,
    problem: Problem,
    release: Release,
    watch: Watch | None = None,
    *,
    store: SampleStore | None = None,
    leave_running: bool = False,
    autostart: bool = False,
) -> Trace:
    """Run an episode, and return its ticks. `watch` is given the new ones as they come.

    Only a device can be left running. On any other rig the safe input is applied at the end. If
    this computer does not keep the period, that is noted in any `store`.

    Raises:
        NotBegun: If the rig is not brought to a start that the controller accepts.
    """
    if isinstance(rig, SerialAdapter):
        placed = rig.info().can_place

        def run(ready: Callable[[], None] | None, watch: Watch | None) -> Trace:
            return rig.deploy(
                release.image,
                start=release.start if placed else None,
                ticks=release.ticks,
                leave_running=leave_running,
                autostart=autostart,
                set_points=release.moves[0].set_point if release.moves else None,
                watch=follow_moves(rig, release.moves[1:], watch),
                ready=ready,
            )

        return run(None, watch) if placed else Hand(rig, problem, release.near).release(run, watch)
    law = release.law()  # Nothing slow may come between a restart and the first tick.
    rows: list[Row] = []
    with walking(rig, problem) as walker, ExitStack() as stack:
        if store is not None:
            stack.enter_context(walker.timer.noted_in(store))
        bring_back(walker, release, rig)
        for row in on_this_computer(walker, law, release.ticks, release.moves):
            if watch is not None:
                watch(trace_of([row], first=len(rows)))
            rows.append(row)
    return trace_of(rows)


def bring_back(walker: Walker, release: Release, rig: Adapter) -> None:
    """Restart the rig until it is at a state from which the release may begin."""
    tries = MOST_ON_HARDWARE if rig.moves_hardware else MOST_RESTARTS
    accepts = release.accepts or release.near.contains
    for _ in range(tries):
        walker.restart(release.start)
        if accepts(walker.now()):
            return
    where = outside_box(walker.problem.state_names, walker.now(), release.near)
    raise NotBegun(
        f"The controller accepted none of {tries} starts in a row. In the last, {where}. Make "
        "`restart` bring the rig nearer to its set-point, and run again. Nothing is lost."
    )
