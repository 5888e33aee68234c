"""How the lines of a file split into fields."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from hil_adapters.interface.arrays import Ints
from hil_adapters.log.numbers import is_number

DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENT_MARKS = ("#", "%", "//")
LONGEST_NOTE = 20  # lines in one quoted field

# "12:34:56.789 -> " from the Arduino serial monitor, and its kin from other terminals.
_STAMP = re.compile(r"(\d\d?:\d\d:\d\d[.,]\d+) -?> ?|\[(?:[-\d]+[ T])?(\d\d?:\d\d:\d\d[.,]\d+)\] ?")
# "speed:12.5,drive:6", as the Arduino serial plotter takes it.
_LABELLED = re.compile(r"([^\W\d][\w()/\[\]]*)\s*[:=]\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?|\w+)")
_VALUE = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?:[^\W\d_]|[%°℃])[\w%°/^·*]{0,9}"
_COMMON_UNIT = r"%|°\w?|[mk]?[VAWN]|rpm|RPM|[umc]?m|[um]?s|k?Hz|deg|rad|\w+/\w+"
_WITH_UNIT = re.compile(rf"\s*({_VALUE}) ?({_UNIT})\s*")
# "Duty Cycle: 70.0%, Speed: 61.2 rpm", as people print for themselves. A word after a space is a
# unit if it ends the field or is a common one. Otherwise it begins the next label.
_LABELLED_FREELY = re.compile(
    r"((?:[^\W\d]|[\[(>/])[^:=,;|\t]{0,60}?)\s*[:=]\s*"
    rf"((?>{_VALUE})(?:{_UNIT}| {_UNIT}(?= *(?:[,;|\t]|$))| (?:{_COMMON_UNIT})(?= +[^ :=]))?|\w+)"
)
_SEPARATORS = " \t,;|"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """How to split a line.

    delimiter: what separates fields; " " stands for any run of blanks
    labels:    if each row reads like `speed:1,drive:2`, those labels in order
    least:     how many numbers make a line a row: 2, or 1 where each signal has its own file
    units:     for each field, the unit that follows its number in every row, as in `61.2rpm`
    """

    delimiter: str
    labels: tuple[str, ...] = ()
    least: int = 2
    units: tuple[str, ...] = ()
    entry: re.Pattern[str] = _LABELLED  # a label and its value

    def is_row(self, fields: Sequence[str]) -> bool:
        return sum(map(is_number, fields)) >= self.least

    def split(self, line: str) -> list[str]:
        """Return the fields of a line. One that can't be split is returned as a single field."""
        fields = self._fields(line)
        for column, unit in enumerate(self.units[: len(fields)]):
            found = _WITH_UNIT.fullmatch(fields[column]) if unit else None
            if found and found[2] == unit:
                fields[column] = found[1]
        return fields

    def _fields(self, line: str) -> list[str]:
        if self.labels:
            found = self.entry.findall(line)
            intact = not self.entry.sub("", line).strip(_SEPARATORS)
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
        """Split each of `lines`, faster than `split` would. `text` is all of them, joined."""
        if self.labels or self.units:
            return list(map(self.split, lines))
        if '"' not in text:
            delimiter = None if self.delimiter == " " else self.delimiter
            return [line.split(delimiter) for line in lines]
        if self.delimiter != " ":
            with suppress(csv.Error):
                reader = csv.reader(
                    lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
                )
                if len(rows := list(reader)) == len(lines):
                    return rows
        return list(map(self.split, lines))


def labels_in(line: str) -> tuple[str, ...]:
    """Return the labels of a line's numbers, such as "Speed" for `Speed: 61.2 rpm`."""
    entries = _LABELLED_FREELY.findall(line)
    return tuple(label for label, value in entries if re.match(_VALUE, value))


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT_MARKS)


def is_blank(line: str) -> bool:
    return not line.strip(' \t\u00a0,;|"')


def filled_width(fields: Sequence[str]) -> int:
    """Return the number of fields, without the empty ones that trailing separators make."""
    count = len(fields)
    while count and not fields[count - 1].strip():
        count -= 1
    return count


def sample_lines(lines: Sequence[str], count: int) -> list[str]:
    """Return the first `count` lines and some from all over the rest, but no blanks or comments."""
    step = max(1, len(lines) // count) | 1  # odd, in case every other line is blank
    picked = [*lines[:count], *lines[count::step]]
    return [line for line in picked if not is_blank(line) and not is_comment(line)]


def take_stamps(lines: list[str]) -> tuple[list[str], list[str] | None]:
    """Return the lines without a terminal's time stamps, and those stamps if there are any."""
    if not any(map(_STAMP.match, sample_lines(lines, 100))):
        return lines, None
    rests, stamps = [], []
    for line in lines:
        found = _STAMP.match(line)
        rests.append(line[found.end() :] if found else line)
        stamps.append((found[1] or found[2]) if found else "")
    return rests, stamps


def join_quoted_lines(lines: list[str]) -> tuple[list[str], Ints]:
    """Join lines that break inside a quoted field. Return them, and their numbers in the file."""
    numbers = np.arange(1, len(lines) + 1)
    odd = [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    keep = np.ones(len(lines), bool)
    for first, last in pairwise(odd):
        before, _, opening = lines[first].rpartition('"')
        closing, _, after = lines[last].partition('"')
        if not keep[first] or last - first > LONGEST_NOTE or is_comment(lines[first]):
            continue
        inside = "\n".join([opening, *lines[first + 1 : last], closing])
        whole_field = before[-1:] in _SEPARATORS and after[:1] in _SEPARATORS
        # Two stray quotes must not swallow the rows between them.
        fields = re.split(r"[\s,;|]+", inside.strip())
        if whole_field and sum(map(is_number, fields)) < max(2, len(fields) / 2):
            lines[first] = " ".join(lines[first : last + 1])
            keep[first + 1 : last + 1] = False
    return (lines, numbers) if keep.all() else (list(compress(lines, keep)), numbers[keep])


def find_dialect(
    sample: Sequence[str], delimiter: str | None, decimal: str | None, *, by_name: bool = True
) -> Dialect | None:
    """Return the dialect under which `sample` is rows of numbers, or None if there is none.

    Unless columns are wanted `by_name`, a line such as `Duty Cycle: 70 Speed: 61` is split at its
    delimiter if it can be, so that the columns' numbers count every word.
    """
    alone = [line for line in sample if is_number(line)]
    commas = sum("," in line for line in alone)
    # "1,5" is one number only where the user says so, or where many lines have no comma.
    if len(alone) > 0.8 * len(sample) and (decimal == "," or commas < 0.8 * len(alone)):
        return Dialect("\t", least=1)
    for least in (2, 1):
        dialect = _labelled(sample, _LABELLED, least)
        if dialect is None and by_name:
            dialect = _labelled(sample, _LABELLED_FREELY, least)
        dialect = dialect or _delimited(sample, delimiter, least)
        dialect = dialect or _labelled(sample, _LABELLED_FREELY, least)
        if dialect:
            return dialect
    return None


def _labelled(sample: Sequence[str], entry: re.Pattern[str], least: int) -> Dialect | None:
    """Return the dialect of rows that name each value, if most lines have the same labels."""
    labelled = [line for line in sample if ":" in line or "=" in line]
    labels = Counter(tuple(label for label, _ in entry.findall(line)) for line in labelled)
    for names, count in labels.most_common(1):
        if names and count > len(sample) / 2:
            dialect = _with_units(Dialect(" ", names, least, entry=entry), sample)
            if any(dialect.is_row(dialect.split(line)) for line in sample):
                return dialect
    return None


def _with_units(dialect: Dialect, sample: Sequence[str]) -> Dialect:
    """Return `dialect` with the unit of each field that has the same one in most rows."""
    seen: Counter[tuple[int, str]] = Counter()
    for fields in map(dialect.split, sample):
        for column, field in enumerate(fields):
            if not is_number(field) and (found := _WITH_UNIT.fullmatch(field)):
                seen[column, found[2]] += 1
    units = {column: unit for (column, unit), count in seen.items() if count > len(sample) / 2}
    if not units:
        return dialect
    return replace(dialect, units=tuple(units.get(i, "") for i in range(max(units) + 1)))


def _delimited(sample: Sequence[str], delimiter: str | None, least: int) -> Dialect | None:
    """Return the dialect of the delimiter that makes rows of most lines, if any does."""
    dialects = {
        candidate: _with_units(Dialect(candidate, (), least), sample)
        for candidate in (DELIMITERS if delimiter is None else (delimiter,))
    }
    rows = {
        candidate: [fields for fields in map(dialect.split, sample) if dialect.is_row(fields)]
        for candidate, dialect in dialects.items()
    }
    most = max(map(len, rows.values()))
    if most == 0 or (least == 1 and most <= len(sample) / 2):
        return None
    fitting = [candidate for candidate, found in rows.items() if len(found) > most / 2]
    if fitting == [",", " "]:
        # "1,5 2,5" or "1, 5, 2": the right delimiter leaves fewer fields that are no numbers.
        return dialects[max(fitting, key=lambda candidate: _numeric_share(rows[candidate]))]
    tabs_or_blanks = fitting[0] == "\t" and " " in fitting
    if tabs_or_blanks and _same_width(rows[" "]) and not _same_width(rows["\t"]):
        inner_gaps = any(not field for row in rows["\t"] for field in row[: filled_width(row)])
        if inner_gaps:  # Tabs are doubled to line the columns up.
            return dialects[" "]
    return dialects[fitting[0]]


def _numeric_share(rows: list[list[str]]) -> float:
    fields = [field for row in rows for field in row if field.strip()]
    return sum(map(is_number, fields)) / len(fields)


def _same_width(rows: list[list[str]]) -> bool:
    return len(set(map(filled_width, rows))) == 1
