"""A run as one self-contained HTML page. See docs/guides/report.md.

Every run writes one, so its pictures are made directly: importing a plotting library would take
longer than the whole page does.

charts, panels                  a figure as plain data
svg, pixels, page; plotting     draw it for the page; and with matplotlib
scene                           the spec, and the campaign's names, on a chart
catalogue                       the panels by name
summary                         the sections that are words
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hil.problem.markup import Html, paragraph, tag
from hil.reporting.catalogue import PANELS
from hil.reporting.page import page, panel_section
from hil.reporting.shown_loop import MEASURED, shown_loop
from hil.reporting.summary import campaign_section, claim_section, opening, validation_section
from hil.runs.response import last_step, response_of
from hil.runs.run import Run
from hil.store import RunFolder
from hil_adapters.interface.errors import BadInput, HilError
from hil_adapters.interface.trace import Outcome

_DIAGNOSTICS = ("checks", "calibration", "predictions", "residuals", "coverage")


def render_report(run: Run, failure: str | None = None) -> str:
    """Return the page for any run, finished or not. `failure` is the error that stopped it."""
    run = run._snapshot()
    has_controller = run.finished and run.result.has_controller
    # Without a controller, the last loop is the one that went wrong.
    answer = "response" if has_controller else "closed-loop"
    sections = [
        opening(run, failure),
        *(_section(run, name) for name in (answer, "simulated-step", "fit", "margins")),
        claim_section(run),
        validation_section(run),
        _section(run, "learning"),
        _section(run, "winning-set"),
        tag("h1", "Diagnostics", class_="part"),
        _section(run, "closed-loop") if has_controller and not _opens_with_it(run) else Html(),
        *(_section(run, name) for name in _DIAGNOSTICS),
        campaign_section(run),
    ]
    verdict = run.result.verdict if run.finished else "unfinished"
    return page(f"{run.campaign.name}: {verdict}", sections)


def _opens_with_it(run: Run) -> bool:
    """Return whether the response has shown all of the last closed loop already."""
    try:
        shown = shown_loop(run)
    except BadInput:  # The response has shown this error.
        return True
    if shown is None or shown.source != MEASURED:
        return False
    if not run.result.band:
        return True
    # The charts of a step begin at the last new set-point, and mark no failed checks.
    trace = shown.trace
    has_events = np.isin(trace.outcomes, [Outcome.RECOVERED, Outcome.FAULT]).any()
    has_step = response_of(run.campaign, run.result.band, trace).step is not None
    return has_step and len(last_step(trace).ticks) == len(trace.ticks) and not has_events


def _section(run: Run, name: str) -> Html:
    """Return a panel, or its error, so that damaged samples do not keep a verdict from the page."""
    try:
        return panel_section(PANELS[name](run))
    except BadInput as error:
        return paragraph(str(error), class_="bad")


def report(out: str | os.PathLike[str]) -> Path:
    """Write a run folder's `report.html` afresh. The run may still be under way.

    Args:
        out: The run folder.

    Returns:
        The path of the page, which needs no other file.
    """
    return RunFolder(out).save_report(render_report(Run(out)))


@contextmanager
def reported(folder: RunFolder) -> Iterator[None]:
    """Write the folder's report afterwards, whether the work ended well or not."""
    try:
        yield
    except HilError as failure:
        with suppress(HilError):  # The first error is the one to tell.
            folder.save_report(render_report(Run(folder.path), str(failure)))
        raise
    report(folder.path)
