"""Names the files of an export, and says what they hold."""

import keyword
import re
from pathlib import Path

from hil.exports.source.c_file import c_files, suits_avr
from hil.exports.source.python_file import python_file
from hil.exports.source.subject import Subject, subject_of
from hil.runs.run import Run
from hil_adapters.interface.errors import BadInput

IMPORTED = ("array", "collections", "math", "struct")  # by the Python file itself


def source_files(
    run: Run, path: Path, kind: str, shield: bool
) -> tuple[dict[Path, str], list[str]]:
    """Return the text of each file, then what they hold and anything that their user must know."""
    if kind == "py":
        _check_module(path)
        subject = subject_of(run, shield)
        return {path: python_file(subject)}, _summary(subject, "for CPython and MicroPython")
    prefix, header = _prefix(path), path.with_suffix(".h")
    if path.suffix.lower() == ".h":
        raise BadInput(f"{path} would be its own header. Name it {path.with_suffix('.c')}.")
    subject = subject_of(run, shield)
    files, said = c_files(subject, prefix), _summary(subject, f"in C, as {prefix}_step(x, u)")
    if not suits_avr(subject):
        said.append("Its table is too large for an AVR, such as an Uno. It needs a 32-bit board.")
    return {path: files.source, header: files.header}, said


def _prefix(path: Path) -> str:
    """Return the start of every C name: the file's own, as far as C allows it."""
    prefix = "_".join(re.findall("[A-Za-z0-9]+", path.stem))
    if not prefix[:1].isalpha():
        raise BadInput(
            f"The C functions are named after the file, so {path.name} must start with a letter "
            "from a to z. Name it such as law.c."
        )
    return prefix


def _check_module(path: Path) -> None:
    if not path.stem.isidentifier() or keyword.iskeyword(path.stem) or path.stem in IMPORTED:
        raise BadInput(
            f"`import {path.stem}` would not work. Give the file a name of letters, digits and "
            "underscores that Python has no other use for, such as law.py."
        )


def _summary(subject: Subject, form: str) -> list[str]:
    result, period = subject.result, subject.campaign.rig.period
    what = f"the {result['verdict']} {'shield' if subject.is_shield else 'controller'} {form}"
    said = [
        what,
        f"Make a step every {period:g} s. The opening comment says how, and what is claimed.",
    ]
    if subject.link_note:
        said.append(subject.link_note)
    if not result["tried"]:
        said.append("No closed loop has tried it yet, so watch the rig when it first runs.")
    return said
