"""Commands that talk to a device and need no campaign."""

import time
from contextlib import suppress
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("virtual-rig")(virtual_rig)


def virtual_rig(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in plant.")],
) -> None:
    """Serve a built-in plant as a device, and print its port. Ctrl-C ends it."""
    from simulators.catalog import find_plant
    from simulators.virtual_rig import serve

    with serve(find_plant(name)) as url, suppress(KeyboardInterrupt):
        print(url, flush=True)
        while True:
            time.sleep(3600)
