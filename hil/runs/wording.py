"""A result in words: what is claimed, with what confidence, and on which assumptions."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from hil.campaign import Campaign
from hil.methods import definition_of
from hil.methods.definition import Rows
from hil.methods.sentences import under
from hil.problem.digits import point
from hil.runs.summary import summary
from hil_adapters.interface.text import printable

WIDTH = 100
LABEL = 14

_SETTING = re.compile(r"`[^`= ]+ = [^`]+`")


def describe(result: Mapping[str, Any], campaign: Campaign | None) -> str:
    """Return the verdict as the command line prints it."""
    lines = [printable(headline(result))]
    if result["guarantee"] and campaign is not None:
        text = printable(summary(campaign, result))
        lines += [textwrap.fill(text, WIDTH, initial_indent="  ", subsequent_indent="  "), ""]
    return "\n".join([*lines, *(_row(*row) for row in rows(result))])


def lay_out(headline: str, rows: Rows) -> str:
    """Return a headline and its labelled lines as text, wrapped for a terminal."""
    return "\n".join([printable(headline), *(_row(*row) for row in rows)])


def headline(result: Mapping[str, Any]) -> str:
    """Return the verdict's first line."""
    word = result["verdict"].replace("-", " ").upper()
    text = f"{word}: {result['name']}, by the {result['method']} method"
    if result["guarantee"] and not result.get("tried"):
        text += ", not yet tried in closed loop"
    return text


def rows(result: Mapping[str, Any]) -> Rows:
    """Return the verdict's other lines."""
    method = definition_of(result["method"])
    warnings = [("Warning", text) for text in result["warnings"]]
    if result["guarantee"]:
        lines = warnings + method.claim_rows(result)
    else:
        lines = _why_not(result) + warnings
    lines += method.finding_rows(result)
    lines.append(("Experiments", _experiments(result)))
    lines += under("Log", result["notes"])
    if result["trials"]:
        lines.append(("Trials", result["trials"]["summary"]))
    elif result["verdict"] == "calibrated":
        lines.append(
            ("Trials", "None, so nothing is known yet of how often the closed loop fails.")
        )
    if result["closed_loop"]:
        lines.append(("Closed loop", result["closed_loop"]["summary"]))
    return lines


def _experiments(result: Mapping[str, Any]) -> str:
    text, starts = f"{result['experiments']:,}", result["samples"]
    if starts != result["experiments"]:
        text += f" ({starts:,} {'start' if starts == 1 else 'starts'} per input)"
    text += f" from {result['rig']}"
    if episodes := result["episodes"]:
        falls = sum(each["fell"] for each in episodes)
        text += f", in {len(episodes):,} releases, of which {falls:,} left the range"
    if result["unreached"]:
        text += f"; {result['unreached']:,} starts were not reached"
    return text


def _why_not(result: Mapping[str, Any]) -> Rows:
    lines = [("Why", result["reason"])]
    if pair := result["refutation"]:
        inputs = f"the input {point(pair['input'], 9)}"
        if "second_input" in pair:
            inputs = f"the inputs {point(pair['input'], 9)} and {point(pair['second_input'], 9)}"
        each = zip(pair["starts"], pair["ends"], pair["origins"], strict=True)
        steps = [f"{point(start, 9)} → {point(end, 9)} {origin}" for start, end, origin in each]
        lines += under("Two samples", [f"under {inputs}:", *steps])
    return lines


def _row(label: str, text: str) -> str:
    first, rest = f"  {label:<{LABEL - 2}}", " " * LABEL
    # A setting stays on one line, to be copied whole. No printable text holds a NUL.
    whole = _SETTING.sub(
        lambda found: found[0].replace(" ", "\0"), printable(text.replace("\n", " "))
    )
    return textwrap.fill(
        whole,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    ).replace("\0", " ")
