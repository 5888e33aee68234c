"""Reads and edits the constants in a sketch's settings.h, as the rig's owner would."""

import difflib
import math
import re
from collections.abc import Mapping
from pathlib import Path

from hil_adapters.interface.errors import BadInput

_COMMENT = re.compile(r'("[^"\n]*")|//.*|(?s:/\*.*?\*/)')
_SETTING = re.compile(r'\b(?P<name>[A-Z][A-Z0-9_]*)(?:\[\])? *= *(?P<value>"[^"]*"|[^=;,][^;,]*)')
_LARGEST = 1e9


def _find(text: str) -> list[re.Match[str]]:
    """Find each `NAME = value` outside the comments. A pin has one for each kind of board."""
    code = _COMMENT.sub(lambda found: found[1] or " " * len(found[0]), text)
    return list(_SETTING.finditer(code))


def _read(sketch: Path) -> str:
    path = sketch / "settings.h"
    return path.read_text(encoding="utf-8", errors="surrogateescape") if path.is_file() else ""


def numbers_in(sketch: Path) -> dict[str, float]:
    """Return those settings of the sketch in this folder that are plain numbers."""
    settings = {found["name"]: found["value"].strip() for found in _find(_read(sketch))}
    return {name: float(text) for name, text in settings.items() if _is_number(text)}


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) is not None


def _in_c(name: str, value: str | float, was: str) -> str:
    """Return `value` as C++, of the same kind as the value that it replaces."""
    text = str(value).strip()
    if was.startswith('"'):
        if not text or not text.isprintable() or set(text) & set('"\\'):
            raise BadInput(f"{name} must be some text with no quote or backslash, not {text!r}.")
        return f'"{text}"'
    if _is_number(text) and math.fabs(float(text)) <= _LARGEST:
        return f"{float(text):.10g}"  # C++ would take 010 for eight.
    if not re.fullmatch(r"[A-Z][A-Z0-9_]*|true|false", text):
        raise BadInput(f"{name} must be a number, or a name such as A1, not {text!r}.")
    return text


def change_settings(sketch: Path, settings: Mapping[str, str | float]) -> None:
    """Give new values to settings of the sketch in this folder."""
    text = _read(sketch)
    found = _find(text)
    names = list(dict.fromkeys(setting["name"] for setting in found))
    for name in settings:
        if name not in names:
            near = difflib.get_close_matches(name.upper(), names, 1, cutoff=0.8)
            hint = f"Did you mean {near[0]}?" if near else f"It has {', '.join(names) or 'none'}."
            raise BadInput(f"The sketch {sketch.name} has no setting {name}. {hint}")
    for setting in reversed(found):
        if (name := setting["name"]) in settings:
            value = _in_c(name, settings[name], setting["value"])
            text = text[: setting.start("value")] + value + text[setting.end("value") :]
    if settings:
        (sketch / "settings.h").write_text(text, encoding="utf-8", errors="surrogateescape")
