"""A first campaign for some rig, which needs no prior, and its text as a commented file."""

import math
import os
import re
import textwrap
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from pathlib import Path

from hil.campaign import Campaign
from hil.campaign.loading import from_tables
from hil.campaign.toml_text import toml_line
from hil.campaign.traits import Feature, kinds_with
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable


@dataclass(frozen=True)
class Quantity:
    """A state or an input. `values` and `safe` are for an input.

    limits:   the rig's own, or the ends of what was recorded; None if they are not known
    is_named: False if the rig gives it no name, so that `name` is only a stand-in
    """

    name: str
    unit: str
    range: tuple[float, float]
    values: tuple[float, ...] = ()
    safe: float = 0.0
    limits: tuple[float, float] | None = None
    is_named: bool = True


@dataclass(frozen=True)
class Draft:
    """A campaign that is yet to be written.

    hold:    the set-points, by the names of their states
    guesses: what the user should check, a sentence or two each
    log:     the keys of the [log] table
    movable: whether it asks for a method whose set-point can be moved while it runs
    falls:   whether the rig falls over, and so is sampled in episodes
    laws:    False for a device whose firmware can't run that method
    rig:     further keys of the [rig] table
    """

    name: str
    url: str
    period: float
    states: list[Quantity]
    inputs: list[Quantity]
    hold: dict[str, float]
    guesses: list[str]
    log: dict[str, object] = field(default_factory=dict)
    movable: bool = False
    falls: bool = False
    laws: bool = True
    rig: dict[str, object] = field(default_factory=dict)

    @property
    def is_log(self) -> bool:
        return self.url.startswith("log:")

    def text(self) -> str:
        """Return the campaign as a TOML file that begins with the guesses."""
        lines = ["# A campaign for `hil run`. Check these before you run it:"]
        for guess in self.guesses:
            lines += textwrap.wrap(
                printable(guess), 98, initial_indent="# - ", subsequent_indent="#   "
            )
        lines += [toml_line("name", self.name), "", "[rig]", toml_line("url", self.url)]
        lines.append(toml_line("period", self.period, "seconds that each input is held"))
        lines += [toml_line(key, value) for key, value in self.rig.items()]
        if self.log:
            lines += ["", "[log]", *(toml_line(key, value) for key, value in self.log.items())]
        for state in self.states:
            lines += ["", "[[state]]", *_name_and_unit(state)]
            lines.append(
                toml_line("range", state.range, "the state domain: where control must work")
            )
        for channel in self.inputs:
            lines += ["", "[[input]]", *_name_and_unit(channel)]
            if channel.values:
                lines.append(toml_line("values", channel.values, "the only levels to use"))
            else:
                use = "the controller stays" if self.movable else "hil picks levels"
                lines.append(toml_line("range", channel.range, f"{use} within this"))
            lines.append(toml_line("safe", channel.safe, "applied on a fault"))
        lines += ["", "[method]", *self._method(), "", "[spec]"]
        purpose = "reach, and stay in, a narrow band around this"
        if self.movable:
            purpose = "the first set-point; it can be moved while the controller runs"
        lines.append(toml_line("hold", self.hold, purpose))
        return "\n".join(lines) + "\n"

    def campaign(self, folder: Path) -> Campaign:
        """Return the campaign that its text gives in `folder`, or raise `BadInput`."""
        label = f"The campaign that suits {self.url}"
        return from_tables(tomllib.loads(self.text()), folder, label)

    def _method(self) -> list[str]:
        movable = kinds_with(Feature.SET_POINTS)
        if self.movable:
            lines = [toml_line("kind", movable[0], "finds a model and its gains from the data")]
            if self.falls:
                lines.append(
                    toml_line("sampling", "episodes", "short runs from near the set-point")
                )
            return lines
        without_prior = kinds_with(lambda traits: not traits.needs_prior)
        kind = next(kind for kind in without_prior if kind not in movable)
        lines = [
            toml_line("kind", kind, "needs no prior, and says only what was measured"),
            "# miss = 0.01  # the share of steps that may end outside their prediction interval",
        ]
        if not self.is_log:
            lines.append("# budget = 800  # experiments in all")
        return lines


def _name_and_unit(quantity: Quantity) -> list[str]:
    lines = [toml_line("name", quantity.name)]
    if quantity.unit:
        lines.append(toml_line("unit", quantity.unit))
    return lines


def relative(file: Path, folder: Path) -> str:
    """Return the name by which a campaign in `folder` finds `file`.

    It is relative if the file lies under that folder, its parent or its grandparent.
    """
    file, folder = file.parent.resolve() / file.name, folder.resolve()
    ancestors = [parent for parent in folder.parents[:2] if parent != Path(folder.anchor)]
    if not any(file.is_relative_to(base) for base in (folder, *ancestors)):
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()


def parse_range(text: str) -> tuple[float, float]:
    """Return the ends of a range that is written like `0:255`, `0 255` or `0 to 255`."""
    try:
        low, high = map(float, re.split(r"\s*(?::|\.\.|,|\bto\b)\s*|\s+", text.strip()))
    except ValueError:
        low = high = math.nan
    if not -1e15 <= low < high <= 1e15:
        raise BadInput(
            f"{text!r} is no range. Give its low end and then its high one, as in 0:255."
        )
    return low, high


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number added to each repeat."""
    taken: list[str] = []
    for name in names:
        free, number = name, 1
        while free in taken:
            number += 1
            free = f"{name}_{number}"
        taken.append(free)
    return taken


def rounded(value: float, span: float, way: str = ROUND_HALF_EVEN) -> float:
    """Return `value` with no digits much finer than a hundredth of `span`."""
    step = Decimal(10) ** math.floor(math.log10(span / 20))
    multiple = (Decimal(f"{value:.12g}") / step).to_integral_value(way)
    return float(multiple * step) + 0.0  # Adding zero turns -0.0 into 0.0.


def outward(low: float, high: float) -> tuple[float, float]:
    """Return a range with round ends that contains this one."""
    return rounded(low, high - low, ROUND_FLOOR), rounded(high, high - low, ROUND_CEILING)


def inward(low: float, high: float) -> tuple[float, float]:
    """Return a range with round ends that lies within this one."""
    return rounded(low, high - low, ROUND_CEILING), rounded(high, high - low, ROUND_FLOOR)
