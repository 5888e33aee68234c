"""`hil deploy --live`: a controller that runs on this computer, under the monitor's view."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.cli.common import ask
from hil.cli.live_view import live_view
from hil.cli.screen import LoopState
from hil.deployment.device_setup import Names
from hil.deployment.live_loop import Tick, Viewer, run_live
from hil.reporting import reported
from hil.runs.result import Result
from hil.runs.run import Run


def deploy_live(folder: Path, rig: str | None, yes: bool) -> Result:
    return run_live(folder, rig, yes or ask, _view, reported)


@contextmanager
def _view(run: Run) -> Iterator[Viewer]:
    campaign = run.campaign
    with live_view(campaign.name, Names.of(campaign), on_host=True) as view:

        def show(tick: Tick) -> dict[str, float] | None:
            loop = LoopState(
                period=campaign.rig.period,
                ticks=int(tick.trace.ticks[-1]) + 1,
                set_points=tick.set_points,
                recoveries=tick.recoveries,
                has_model=tick.trace.set_points is not None,
                notes=tick.notes,
                activity="running on this computer",
            )
            orders = view.show(tick.trace, loop)
            return None if orders.quit else orders.set_points

        yield show
