"""Stores where each episode lies among the samples.

The episodes that a model is fitted to share one series. Each one that calibrates a design is a
visit, with a series of its own.
"""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from hil.problem.transitions import Transitions
from hil.store.database import SampleStore
from hil.store.series import SeriesSlice
from hil.store.transitions import read_transitions

_FACT = "episodes"

Phase = Literal["random", "learning", "calibration"]


@dataclass(frozen=True)
class Episode:
    """One release, whose steps begin at the row `first` of `series`.

    Attributes:
        phase: What drove the rig: a random input, the best controller so far with dither, or the
            final controller.
    """

    series: str
    first: int
    phase: Phase


def begin_episode(store: SampleStore, series: str, phase: Phase) -> None:
    """Record that the next steps of `series` are a new episode."""
    episode = Episode(series, store.counts().get(series, 0), phase)
    store.note(**{_FACT: [*(store.fact(_FACT) or []), asdict(episode)]})


def latest_episode(store: SampleStore) -> Episode | None:
    episodes = store.fact(_FACT)
    return Episode(**episodes[-1]) if episodes else None


def load_episodes(store: SampleStore) -> list[tuple[Episode, Transitions]]:
    """Return each episode that made a step, oldest first, with its steps."""
    episodes, ends = [Episode(**values) for values in store.fact(_FACT) or []], store.counts()
    stored = {
        name: read_transitions(store, SeriesSlice(name, ends[name])).transitions
        for name in {episode.series for episode in episodes} & ends.keys()
    }
    found = []
    for episode in reversed(episodes):
        rows = np.arange(episode.first, ends.get(episode.series, 0))
        ends[episode.series] = episode.first
        if len(rows):
            found.append((episode, stored[episode.series].taken(rows)))
    return found[::-1]
