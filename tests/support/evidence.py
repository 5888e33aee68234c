"""Plants that a prior misjudges, and the accidents that befall a run folder."""

import shutil
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import hil
from hil.store import RunFolder, SampleStore
from tests.support.truth import campaign

PLANTS = {
    "true": lambda x, u: 0.5 * x + u,
    "flipped": lambda x, u: 0.5 * x - u,
    # It is the first at the centres of 20 cells, and far steeper between them.
    "bumpy": lambda x, u: 0.5 * x + u + 3 * np.sin(np.pi * (x + 0.95) / 0.1) ** 2,
}


def rig(plant):
    """Every plant goes by one name, as a real rig does when it changes."""
    return hil.FunctionAdapter(PLANTS[plant], vectorized=True, identity="bench")


def tables(changes=None):
    made = campaign([(-1.0, 1.0)], 20, [-0.25, 0.637], 0.5, kind="enclosure")
    return hil.load_campaign(made, changes)


SCENARIO = {"method": {"kind": "scenario", "samples": 30, "gammas": [0.5]}}


@contextmanager
def killed(folder, stage):
    """A `progress` that kills the work at its first report of `stage`: the folder is then left as
    it was at that instant, whatever the clean-up goes on to do."""
    aside = folder.with_name("at the kill")

    def progress(now, done, total):
        if now == stage and done:
            shutil.copytree(folder, aside, ignore=shutil.ignore_patterns("lock"))
            raise KeyboardInterrupt

    try:
        yield progress
    except KeyboardInterrupt:
        shutil.rmtree(folder)
        aside.rename(folder)


@contextmanager
def full_disk(stage=None):
    """A `progress` that fills the disk at `stage`; with no stage it is full from the start. Nothing
    can then be made, grown or removed, as in a folder that has turned read-only."""
    writes = (RunFolder, "_save"), (RunFolder, "remove"), (SampleStore, "note")
    with ExitStack() as stack:

        def progress(now, *_):
            for owner, name in writes if now == stage else ():
                error = hil.BadInput("It can't be written (No space left on device).")
                stack.enter_context(mock.patch.object(owner, name, side_effect=error))

        progress(None)
        yield progress
