"""How a run and its result are shown. This alone imports from a layer above its own.

A user looks for a figure on the run, and a notebook looks for its display on the object itself.
`hil.reporting` draws both, and is imported only when one is asked for.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(run: Any, name: str) -> "Figure":
    from hil.reporting import catalogue

    return catalogue.figure(run, name)


def run_html(run: Any) -> str:
    from hil.reporting import notebook

    return notebook.run_html(run)


def result_html(result: Any) -> str:
    from hil.reporting import notebook

    return notebook.result_html(result)
