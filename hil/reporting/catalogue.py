"""The report's figures by name, for the page, for `Run.figure` and for `hil figure`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hil.reporting.coverage import coverage_panel
from hil.reporting.fit import predictions_panel, residuals_panel, support_panel
from hil.reporting.learning import learning_panel
from hil.reporting.loops import calibration_panel, checks_panel, loop_panel
from hil.reporting.maps import controller_panel
from hil.reporting.model import fit_panel, margins_panel
from hil.reporting.panels import Panel
from hil.reporting.response import response_panel, simulated_step_panel
from hil.reporting.shown_loop import SIMULATED
from hil.runs.run import Run
from hil_adapters.interface.errors import BadInput

if TYPE_CHECKING:
    from hil.reporting.plotting import PanelFigure


def _coverage(run: Run) -> Panel | None:
    return support_panel(run) if run.campaign.traits.keeps_order else coverage_panel(run)


PANELS: dict[str, Callable[[Run], Panel | None]] = {
    "response": response_panel,
    "simulated-step": simulated_step_panel,
    "fit": fit_panel,
    "margins": margins_panel,
    "learning": learning_panel,
    "winning-set": controller_panel,
    "closed-loop": loop_panel,
    "checks": checks_panel,
    "calibration": calibration_panel,
    "predictions": predictions_panel,
    "residuals": residuals_panel,
    "coverage": _coverage,
}


def figure(run: Run, name: str) -> "PanelFigure":
    """Return the report's figure `name`, drawn by matplotlib."""
    return drawn(run, named_panel(run._snapshot(), name))


def named_panel(run: Run, name: str) -> Panel:
    """Return the panel `name`, or say which ones this run has."""
    if not isinstance(name, str) or name not in PANELS:
        raise BadInput(f"There is no figure {name!r}. Use one of: {', '.join(PANELS)}.")
    if (panel := PANELS[name](run)) is not None and panel.rows:
        return panel
    cure = ""
    if name == "response":
        run.image()
        cure = f" Run a closed loop with `hil deploy {run.folder}`."
    others = [other for other, make in PANELS.items() if (found := make(run)) and found.rows]
    raise BadInput(
        f"{run.folder} has no figure {name!r}.{cure} It has: {', '.join(others) or 'none yet'}."
    )


def drawn(run: Run, panel: Panel) -> "PanelFigure":
    """Draw `panel` under a heading that says what it is, even once it is copied elsewhere."""
    from hil.reporting.plotting import draw_panel

    heading = f"{run.campaign.name}: {panel.title[0].lower()}{panel.title[1:]}"
    if panel.source:
        heading += f" ({panel.source})"
    if panel.source == SIMULATED:
        heading += ", on its own model with no noise"
    tiles = (f"{tile.label} {tile.value}".replace("\n", ", ") for tile in panel.tiles)
    return draw_panel(panel, "\n".join(filter(None, [heading, "  ·  ".join(tiles)])))
