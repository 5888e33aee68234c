"""A run and its result as a notebook displays them: tables, and the report's first picture.

The picture is a PNG, since a notebook that is not trusted loses its SVG and its styles.
"""

import base64
from contextlib import suppress

from hil.problem.markup import Html, join, notebook_table, paragraph, tag
from hil.reporting.catalogue import PANELS, drawn
from hil.reporting.summary import KINDS_OF_CLAIM, unfinished
from hil.runs import wording
from hil.runs.result import Result
from hil.runs.run import Run
from hil.runs.summary import summary
from hil_adapters.interface.errors import HilError

_OF_THE_PICTURE = ("verdict", "image_sha256", "response")


def run_html(run: Run) -> Html:
    run = run._snapshot()
    return result_html(run.result) if run.finished else notebook_table(*unfinished(run))


def result_html(result: Result) -> Html:
    parts = [tag("h3", wording.headline(result))]
    if result.has_controller and result._campaign is not None:
        parts.append(
            paragraph(f"{summary(result._campaign, result)} {KINDS_OF_CLAIM[result.verdict]}")
        )
        with suppress(HilError):  # A result outlives its folder.
            parts += _response(result)
    return tag("div", join(parts), notebook_table("", wording.rows(result)))


def _response(result: Result) -> list[Html]:
    """Return the response and its figures, unless the folder has been run again since."""
    run = Run(result.folder)._snapshot()
    if any(run.result.get(key) != result.get(key) for key in _OF_THE_PICTURE):
        return []
    if (panel := PANELS["response"](run)) is None:
        return []
    title = f"{panel.title} ({panel.source})"
    png = base64.b64encode(drawn(run, panel)._repr_png_()).decode("ascii")
    picture = tag("img", src=f"data:image/png;base64,{png}", alt=title, style="max-width: 100%")
    return [notebook_table(title, panel.tiles), picture, paragraph(panel.words)]
