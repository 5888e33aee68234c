"""Samples a rig in closed loop, under the controller that a method has designed for that."""

from collections.abc import Sequence

from hil.experiments.driving import follow_moves, lead_in, on_this_computer, trace_of
from hil.experiments.recorder import Recorder
from hil.experiments.releases import Release, run_release
from hil.experiments.walkers import Walker, walking
from hil.methods.interface import Leg, LoopRequest
from hil.methods.policy import Law
from hil.problem import Problem
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome
from hil_adapters.link import SerialAdapter

MOST_WAITED = 100  # steps under the safe input, for the state to come back into its range


def sample_in_closed_loop(
    rig: Adapter, problem: Problem, request: LoopRequest, recorders: Sequence[Recorder]
) -> None:
    """Run each leg of `request` into its recorder, up to any fault.

    However that ends, the steps so far are stored and the safe input is applied.
    """
    with walking(rig, problem) as walker:
        if request.lead_in is not None:
            lead_in(walker, request.lead_in)
        _await_range(walker, request.law().depth)
        for leg, recorder in zip(request.legs, recorders, strict=True):
            try:
                if isinstance(rig, SerialAdapter):
                    _run_on_device(rig, request.image, leg, recorder)
                else:
                    _run_here(walker, request.law(), leg, recorder)
            finally:
                recorder.flush()
            if recorder.faulted:
                return


def sample_episode(
    rig: Adapter, problem: Problem, request: LoopRequest, recorder: Recorder
) -> None:
    """Release the rig for the one leg of `request`. However that ends, its steps are stored."""
    assert request.episode is not None
    (leg,), (_, start, near) = request.legs, request.episode
    release = Release(
        request.image,
        request.law,
        leg.steps + 1,  # One tick more measures the end of the last step.
        start,
        near,
        leg.moves,
        accepts=lambda x: bool(problem.grid.contains(x)),
    )
    try:
        run_release(rig, problem, release, recorder.watch, store=recorder.store)
    finally:
        recorder.flush()


def _run_on_device(rig: SerialAdapter, image: bytes, leg: Leg, recorder: Recorder) -> None:
    watch = follow_moves(rig, leg.later, recorder.watch)
    # One tick more measures the end of the last step. The device then stops by itself.
    rig.deploy(image, start=None, ticks=leg.steps + 1, set_points=leg.set_point, watch=watch)


def _run_here(walker: Walker, law: Law, leg: Leg, recorder: Recorder) -> None:
    for tick, row in enumerate(on_this_computer(walker, law, leg.steps, leg.moves)):
        recorder.watch(trace_of([row], first=tick))
    if not recorder.faulted:
        recorder.note(leg.steps, walker.now(), walker.problem.safe_input, Outcome.OK)


def _await_range(walker: Walker, least: int) -> None:
    """Hold the safe input for `least` steps, and then until the state is in its range."""
    problem = walker.problem
    for waited in range(least + MOST_WAITED):
        if waited >= least and problem.grid.contains(walker.now()):
            return
        walker.walk(problem.safe_input[None])
    raise RigFault(
        f"Under the safe input the rig stays at {walker.now().tolist()}, outside its range, so no "
        "closed loop can begin. Move it into the range, and run again. The samples are kept."
    )
