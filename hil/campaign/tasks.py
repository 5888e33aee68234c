"""Puts the text of a task's automaton into the campaign, from a file or from a formula.

A run folder then holds all that it depends on, and opens without that file and without Spot.
"""

import re
from pathlib import Path
from typing import Any

from hil.campaign.hoa import Unsuited, read_hoa
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable, read_text
from hil_adapters.interface.user_code import import_extra

_OPERATORS = set("FGMRUWX")


def with_automaton(spec: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table `spec`, with `ltl` or a file's name replaced by the automaton itself."""
    formula, given = spec.get("ltl"), spec.get("automaton")
    if isinstance(formula, str) and given is None:
        names = spec.get("regions")
        text = _translated(formula, list(names) if isinstance(names, dict) else [])
        return {key: spec[key] for key in spec if key != "ltl"} | {"automaton": text}
    if isinstance(given, str) and "--BODY--" not in given:
        try:
            text = read_text(folder / given)
        except BadInput as error:
            raise BadInput(f"spec.automaton: {error}") from None
        return spec | {"automaton": text}
    return spec


def _translated(formula: str, names: list[str]) -> str:
    spot = import_extra("spot", "ltl", "spec.ltl, unlike a HOA file in spec.automaton,")
    # Spot would read `Goal` as "always oal".
    plain = set(names) - _OPERATORS
    quoted = re.sub(r'"[^"]*"|\w+', lambda m: f'"{m[0]}"' if m[0] in plain else m[0], formula)
    try:
        automaton = spot.translate(spot.formula(quoted), "Buchi", "deterministic")
        automaton.set_name(formula)
        text: str = automaton.to_str("hoa")
        read_hoa(text)
    except SyntaxError as error:
        where = "\n".join(map(printable, str(error).strip().splitlines()))
        raise BadInput(f"spec.ltl: this is no LTL formula. Mend it:\n{where}") from None
    except Unsuited:
        raise BadInput(
            f"spec.ltl: Spot found no deterministic Büchi automaton for {printable(formula)}. None "
            'can say "from some time on, always" (FG): for that, use `reach` with `settle`.'
        ) from None
    except (ValueError, RuntimeError) as error:
        raise BadInput(f"spec.ltl: its automaton can't be used, as {error}") from None
    return text
