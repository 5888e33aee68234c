"""Downloads a run's controller over the wire protocol, runs it there, and judges the trace."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.experiments.rigs import LOG_INFO
from hil.experiments.sampling import ask
from hil.problem.progress import Progress
from hil.runs.evidence import WITHDRAWN, note_broken_loop
from hil.runs.result import Result
from hil.runs.run import Run
from hil.store import RunFolder
from hil_adapters.image import Executor, Image
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.plants.simulator import Plant, SimulatorAdapter
from hil_simulators.virtual_rig import serve


def can_deploy(rig: Adapter) -> bool:
    """A user's own adapter to hardware has no executor, and can't be stepped in real time."""
    return isinstance(rig, SerialAdapter) or not rig.moves_hardware


def close_the_loop(run: Run, rig: Adapter, progress: Progress) -> Result:
    """Run the controller on `rig`, or on a virtual rig in front of it, and record what happened.

    A loop that breaks the guarantee shows that an assumption is false, and withdraws it.
    """
    settings, image, folder = run.campaign.deploy, run.image(), RunFolder(run.folder)
    start, moved = choose_start(run)
    leave = rig.moves_hardware and settings.leave_running
    stand_in = StandIn(rig, faithful=not run.problem.noise.any())
    with as_device(run, rig, stand_in) as device:
        trace = device.deploy(
            image,
            start=start,
            ticks=settings.steps,
            leave_running=leave,
            autostart=leave and settings.autostart,
            progress=lambda done, total: progress("closed loop", done, total),
        )
        # A slow link skips ticks, so the device's own count is the one to trust.
        recoveries = device.device.status().recoveries if len(trace.ticks) else 0
        breach = first_breach(trace)
        if leave and (recoveries or (trace.outcomes != Outcome.OK).any()):
            device.stop()
            leave = False
    progress("closed loop", 1, 1)
    folder.save_trace(trace)
    if breach is not None and trace.ticks[breach] == 0:
        raise RigFault(
            f"The rig was asked to start at {start.tolist()} and measured "
            f"{trace.states[0].tolist()}, which the controller does not accept. It is stopped, and "
            "the result stands. Set `deploy.start` well inside the winning set, or check the "
            "placement with `hil doctor`."
        )
    broken = breach is not None or recoveries > 0
    if broken and (warning := other_rig(run, rig)):
        raise RigFault(f"The closed loop broke the guarantee, and is stopped.{warning}")
    summary = _summary(run, rig, trace, start, recoveries, moved=moved, running=leave)
    values = dict(run.result) | {"closed_loop": summary}
    if broken and stand_in.used and not stand_in.faithful:
        summary["summary"] += (
            " That proves nothing: this plant was placed at each noisy reading in turn, so its "
            "noise piled up. `hil validate` tests it step by step."
        )
    elif broken:
        values |= _withdraw(run, trace, breach)
        folder.withdraw()
        folder.save_trace(trace)
    folder.save_result(values)
    return Result(values, run.folder)


def other_rig(run: Run, rig: Adapter) -> str:
    """A sentence of warning if `rig` is not the one that the samples came from."""
    sampled, here = run.result.rig, rig.info().identity
    if sampled in (here, LOG_INFO.identity):
        return ""
    return f" The guarantee is about {sampled}, and this rig is {here}."


def choose_start(run: Run) -> tuple[Floats, bool]:
    """`deploy.start` if the controller accepts it, else a winning centre; and whether it moved."""
    problem, wanted = run.problem, run.campaign.deploy.start
    executor = Executor(Image.from_bytes(run.image()))
    if wanted is not None and executor.tick(wanted).outcome != Outcome.FAULT:
        return np.array(wanted), False
    grid, cells = problem.grid, np.flatnonzero(run.strategy().choice >= 0)
    index = np.column_stack(np.unravel_index(cells, grid.shape))
    centres = grid.box.low + (index + 0.5) * grid.widths
    aim = centres.mean(axis=0) if wanted is None else np.array(wanted)
    nearest = np.argmin((((centres - aim) / grid.box.sides) ** 2).sum(axis=1))
    return centres[nearest], wanted is not None


def first_breach(trace: Trace) -> int | None:
    """The row of the first tick that a true guarantee rules out, before any target is reached."""
    rows = np.flatnonzero(trace.outcomes != Outcome.OK)
    return int(rows[0]) if len(rows) and trace.outcomes[rows[0]] != Outcome.REACHED else None


@dataclass
class StandIn:
    """Plays a one-step oracle as a plant, by placing it wherever it last ended.

    That is the true closed loop only if the oracle has no noise and hits its starts.
    """

    rig: Adapter
    faithful: bool
    used: bool = False

    def advance(self, x: Floats, u: Floats, period: float) -> Floats:
        steps = ask(self.rig, x, u)
        self.used = True
        self.faithful &= np.array_equal(steps.start, x)
        self.faithful &= steps.reached is None or bool(steps.reached.all())
        return steps.end


@contextmanager
def as_device(run: Run, rig: Adapter, stand_in: StandIn) -> Iterator[SerialAdapter]:
    """`rig` if it is a device, or else a virtual rig that plays it."""
    if isinstance(rig, SerialAdapter):
        yield rig
        return
    problem = run.problem
    if isinstance(rig, SimulatorAdapter):
        plant = rig.plant
    else:
        states, inputs = (
            ((-np.inf, np.inf),) * len(v) for v in (problem.scale, problem.safe_input)
        )
        plant = Plant(rig.info().model, stand_in.advance, problem.period, states, inputs)
    with (
        serve(plant, problem.period) as url,
        SerialAdapter(url, safe_input=problem.safe_input, moves_hardware=False) as device,
    ):
        yield device


def _summary(
    run: Run,
    rig: Adapter,
    trace: Trace,
    start: Floats,
    recoveries: int,
    *,
    moved: bool,
    running: bool,
) -> dict[str, Any]:
    counts = np.bincount(trace.outcomes, minlength=len(Outcome)).tolist()
    steps = int(trace.ticks[-1]) + 1 if len(trace.ticks) else 0
    faults = counts[Outcome.FAULT]
    where = "the device" if rig.moves_hardware else "the virtual rig"
    begun = ", ".join(f"{value:.4g}" for value in start)
    text = f"{steps:,} steps on {where} from ({begun}): "
    text += f"{recoveries} failed checks, {faults} faults." if faults or recoveries else "no fault."
    if counts[Outcome.REACHED]:
        text += " It reached the target."
    if moved:
        text += " `deploy.start` is outside the winning set, so the nearest cell was used."
    if running:
        text += f" It is still running: `hil stop {run.campaign.rig.url}` stops it."
    return {
        "steps": steps,
        "start": start.tolist(),
        "faults": faults,
        "recoveries": recoveries,
        "reached": counts[Outcome.REACHED] > 0,
        "running": running,
        "summary": text + other_rig(run, rig),
    }


def _withdraw(run: Run, trace: Trace, row: int | None) -> dict[str, Any]:
    """Keep the breach, so that no rerun certifies the same again, and give the keys to change."""
    seen = "a state" if row is None else f"{trace.states[row].tolist()} at step {trace.ticks[row]}"
    breach = f"In the closed loop the rig measured {seen}, which the certificate rules out."
    note_broken_loop(run, breach)
    reason = (
        f"{breach} So an assumption is false: the prior, the noise bound, or that these states "
        "tell all. Check them with `hil estimate` and `hil doctor`, then run again; the samples "
        "are reused. If the rig was disturbed, use `hil validate DIR --dismiss` first."
    )
    return WITHDRAWN | {"verdict": "not-certified", "cause": "closed-loop", "reason": reason}
