"""Finds the line that names the columns, among titles, comments and units."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hil_adapters.log.dialect import DELIMITERS, Dialect, filled, is_blank, is_comment, is_row

SEARCHED_LINES = 1000

_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:[(\[]([^()\[\]]*)[)\]]|\s/\s(\S+))")
_NAME_AND_BRACKET = re.compile(r"[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?")


@dataclass(frozen=True)
class Header:
    """The columns' names as written, and their units where given. `line` counts from 1."""

    line: int = 0
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def matches(self, name: str) -> list[int]:
        """The columns called `name`: exactly, else in any case, else once units are left off."""
        for spelling in (str, plain, lambda text: plain(split_unit(text)[0])):
            wanted = name if spelling is str else plain(name)
            if found := [i for i, own in enumerate(self.names) if spelling(own) == wanted]:
                return found
        return []

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def unit(self, column: int) -> str:
        below = self.units[column].strip("()[]") if column < len(self.units) else ""
        return split_unit(self.name(column))[1] or below


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def split_unit(name: str) -> tuple[str, str]:
    """ "speed (rad/s)" as ("speed", "rad/s")."""
    found = _WITH_UNIT.fullmatch(name)
    return (found[1], (found[2] or found[3] or "").strip()) if found else (name, "")


def find_header(
    lines: Sequence[str], dialect: Dialect, width: int, wanted: Sequence[str]
) -> Header:
    """The first line with most of the `wanted` names, or else one just above the first row."""
    if dialect.labels:
        return Header(0, dialect.labels)
    best, best_score, above_rows = Header(), (0, False, False), True
    for number, line in enumerate(lines[:SEARCHED_LINES], 1):
        if not is_comment(line) and is_row(dialect.split(line)):
            above_rows = False
        elif not is_blank(line):
            for names in _readings(line, dialect):
                header = Header(number, names)
                fits = len(names) == width
                found = sum(bool(header.matches(name)) for name in wanted)
                score = (found, fits, fits and not is_comment(line))
                if score > best_score and (found or above_rows) and len(names) > 1:
                    best, best_score = header, score
    if best.line and best.line < len(lines):
        below = next(_readings(lines[best.line], dialect))
        if not is_row(below) and (len(below) == width or dialect.delimiter != " "):
            return Header(best.line, best.names, below)
    return best


def _readings(line: str, dialect: Dialect) -> Iterator[tuple[str, ...]]:
    """A header typed by hand is not always separated as the rows are."""
    line = re.sub(r"^\s*(#+|%+|//)(?![,;\t|]) *", "", line)
    splits = [Dialect(mark).split(line) for mark in (dialect.delimiter, *DELIMITERS)]
    if dialect.delimiter == " ":
        splits[1:1] = [re.split(r"\s{2,}", line.strip()), _NAME_AND_BRACKET.findall(line)]
    for names in splits:
        yield tuple(name.strip().strip('"') for name in names[: filled(names)])
