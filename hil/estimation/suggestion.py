"""What `hil estimate` returns, and how it reads as TOML."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hil.methods.advice import listed, toml
from hil_adapters.interface.text import printable

PRIOR_ONLY = "Paste this into the campaign, in place of any [prior] table that it has."


@dataclass(frozen=True)
class Estimate:
    """A prior that the data suggest. It is no bound. `str` gives it as TOML, ready to paste.

    prior:         the keys of a `[prior]` table: `lipschitz`, `jacobian_min` and `jacobian_max`,
                   and where inputs are no mere levels `input_jacobian_min` and `input_jacobian_max`
    noise:         per state, the noise bound that this goes with; above the campaign's where the
                   data scatter more than that allows
    largest_slope: the steepest slope seen, less the noise, so no true Lipschitz bound is lower
    wood_zhang:    the extreme-value estimate of the Lipschitz constant; None if slopes show no end
    tables:        what is printed, as changes for `load_campaign`: the prior alone if that is
                   enough, and otherwise the whole campaign
    changed:       the keys outside `[prior]` that differ from the campaign's
    """

    prior: dict[str, Any]
    noise: list[float]
    largest_slope: float
    wood_zhang: float | None
    experiments: int
    notes: list[str]
    tables: dict[str, Any] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        remarks = [
            f"ESTIMATES from {self.experiments:,} experiments, not bounds: the plant may be "
            "steeper between them. Whoever pastes these vouches for them, so check them against "
            "the physics.",
            f"This is the whole campaign, since {listed(self.changed)} must change too. Paste it "
            "in place of all that the campaign's file holds, or save it beside that file."
            if self.changed
            else PRIOR_ONLY,
        ]
        if self.largest_slope or self.wood_zhang is not None:
            limit = "none, as the slopes show no end"
            remarks.append(
                f"Steepest slope seen, less the noise: {self.largest_slope:.5g}. Wood and Zhang's "
                f"estimate: {limit if self.wood_zhang is None else f'{self.wood_zhang:.5g}'}."
            )
        lines: list[str] = []
        for remark in map(printable, [*remarks, *self.notes]):
            lines += textwrap.wrap(
                remark,
                100,
                initial_indent="# - " if lines else "# ",
                subsequent_indent="#   " if lines else "# ",
                break_long_words=False,
                break_on_hyphens=False,
            )
        for header, path, table in _sections(self.tables or {"prior": self.prior}):
            lines += ["", header] if header and self.changed else [header] if header else []
            for key, value in table.items():
                mark = "  # changed" if path + key in self.changed else ""
                mark = "  # estimate" if path == "prior." and key != "input_gain" else mark
                lines.append(f"{_assignment(key, value)}{mark}")
        return "\n".join(lines)


def changed_keys(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """The dotted keys outside `[prior]` in which two campaigns' tables differ."""
    old, new = (
        {path + key: value for _, path, table in _sections(tables) for key, value in table.items()}
        for tables in (before, after)
    )
    differ = [key for key in new | old if old.get(key) != new.get(key)]
    return [key for key in differ if not key.startswith("prior.")]


def _sections(tables: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each table's header, the start of its dotted keys, and the keys that have a value."""

    def given(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if value is not None}

    yield "", "", given({k: v for k, v in tables.items() if not isinstance(v, dict | list)})
    for name, value in tables.items():
        if isinstance(value, dict):
            yield f"[{name}]", f"{name}.", given(value)
        elif isinstance(value, list):
            yield from ((f"[[{name}]]", f"{name}.{each['name']}.", given(each)) for each in value)


def _assignment(key: str, value: Any) -> str:
    text = toml(value)
    if len(text) > 72 and isinstance(value, list) and isinstance(value[0], list | dict):
        text = "[\n" + "".join(f"  {toml(item)},\n" for item in value) + "]"
    elif len(text) > 72 and isinstance(value, list) and isinstance(value[0], int | float):
        text = (
            "[\n"
            + textwrap.indent(textwrap.fill(text[1:-1], 96, break_on_hyphens=False), "  ")
            + "\n]"
        )
    return f"{key} = {text}"
