"""How the lines of a file split into fields."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from hil_adapters.log.numbers import is_number

DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENT_MARKS = ("#", "%", "//")

# "12:34:56.789 -> " from the Arduino serial monitor, and its kin from other terminals.
_STAMP = re.compile(r"(\d\d?:\d\d:\d\d[.,]\d+) -?> ?|\[(?:[-\d]+[ T])?(\d\d?:\d\d:\d\d[.,]\d+)\] ?")
# "speed:12.5,drive:6", as the Arduino serial plotter takes it.
_LABELLED = re.compile(r"([^\W\d][\w()/\[\]]*)\s*[:=]\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?|\w+)")
_BETWEEN_LABELLED = " \t,;|"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """A delimiter, where " " stands for any run of blanks; or the labels that each row carries."""

    delimiter: str
    labels: tuple[str, ...] = ()

    def split(self, line: str) -> list[str]:
        if self.labels:
            found = _LABELLED.findall(line)
            intact = not _LABELLED.sub("", line).strip(_BETWEEN_LABELLED)
            if intact and tuple(label for label, _ in found) == self.labels:
                return [value for _, value in found]
            return [line]
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        unpaired = line.count('"') % 2 == 1  # as in a line that was cut off
        try:
            # One line at a time, so that a stray quote can't swallow the rows below it.
            return next(
                csv.reader([line], delimiter=self.delimiter, skipinitialspace=True, strict=unpaired)
            )
        except csv.Error:
            return [line]

    def split_all(self, lines: list[str], text: str) -> list[list[str]]:
        """`split` for each of `lines`, only quicker. `text` is all of them, joined."""
        if not self.labels and '"' not in text:
            delimiter = None if self.delimiter == " " else self.delimiter
            return [line.split(delimiter) for line in lines]
        if not self.labels and self.delimiter != " ":
            with suppress(csv.Error):
                reader = csv.reader(
                    lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
                )
                if len(rows := list(reader)) == len(lines):
                    return rows
        return list(map(self.split, lines))


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT_MARKS)


def is_blank(line: str) -> bool:
    return not line.strip(' \t\u00a0,;|"')


def is_row(fields: Sequence[str]) -> bool:
    """A row holds a state and an input at the least."""
    return sum(map(is_number, fields)) >= 2


def filled(fields: Sequence[str]) -> int:
    """The number of fields, less the empty ones that trailing separators make."""
    count = len(fields)
    while count and not fields[count - 1].strip():
        count -= 1
    return count


def spread(lines: Sequence[str], count: int) -> list[str]:
    """The first `count` lines and some from all over the rest, less blank ones and comments."""
    step = max(1, len(lines) // count) | 1  # odd, in case every other line is blank
    picked = [*lines[:count], *lines[count::step]]
    return [line for line in picked if not is_blank(line) and not is_comment(line)]


def take_stamps(lines: list[str]) -> tuple[list[str], list[str] | None]:
    """The lines without a terminal's time stamps, and those stamps if there are any."""
    if not any(map(_STAMP.match, spread(lines, 100))):
        return lines, None
    rests, stamps = [], []
    for line in lines:
        found = _STAMP.match(line)
        rests.append(line[found.end() :] if found else line)
        stamps.append(found[1] or found[2] if found else "")
    return rests, stamps


def find_dialect(sample: Sequence[str], delimiter: str | None) -> Dialect | None:
    """The dialect under which `sample` is rows of numbers, or None if there is none."""
    labels = Counter(tuple(label for label, _ in _LABELLED.findall(line)) for line in sample)
    for names, count in labels.most_common(1):
        labelled = Dialect(" ", names)
        if names and count > len(sample) / 2 and any(map(is_row, map(labelled.split, sample))):
            return labelled
    rows = {
        candidate: [fields for fields in map(Dialect(candidate).split, sample) if is_row(fields)]
        for candidate in (DELIMITERS if delimiter is None else (delimiter,))
    }
    most = max(map(len, rows.values()))
    if most == 0:
        return None
    fitting = [candidate for candidate, found in rows.items() if len(found) > most / 2]
    if fitting == [",", " "]:
        # "1,5 2,5" or "1, 5, 2": the right one leaves fewer scraps.
        return Dialect(max(fitting, key=lambda candidate: _numeric_share(rows[candidate])))
    if fitting[0] == "\t" and " " in fitting and _widths(rows[" "]) == 1 < _widths(rows["\t"]):
        inner_gaps = any(not field for row in rows["\t"] for field in row[: filled(row)])
        if inner_gaps:  # Tabs are doubled to line the columns up.
            return Dialect(" ")
    return Dialect(fitting[0])


def _numeric_share(rows: list[list[str]]) -> float:
    fields = [field for row in rows for field in row if field.strip()]
    return sum(map(is_number, fields)) / len(fields)


def _widths(rows: list[list[str]]) -> int:
    return len(set(map(filled, rows)))
