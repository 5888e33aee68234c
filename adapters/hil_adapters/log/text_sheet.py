"""A text file, read as columns of numbers."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.log import long_form, numbers
from hil_adapters.log.dialect import (
    Dialect,
    filled_width,
    find_dialect,
    is_blank,
    is_comment,
    join_quoted_lines,
    sample_lines,
    take_stamps,
)
from hil_adapters.log.header import find_header, normalized
from hil_adapters.log.report import Report
from hil_adapters.log.sheet import JOIN_CURE, PREVIEWED, Rows, Sheet

CHUNK = 500  # lines split at a time: too few lists to set off the garbage collector


class TextSheet(Sheet):
    """A delimited text file.

    `names` are the column names to look for, which find its header. They are None if no campaign
    has chosen any columns yet.
    """

    def __init__(
        self,
        text: str,
        label: str,
        names: Sequence[str] | None,
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.label = label
        self._decimal = decimal
        lines = text.split("\n")
        if transposed := _transposed(lines, delimiter):
            lines, delimiter = transposed, "\t"
        lines, self._line_numbers = join_quoted_lines(lines)
        self._lines, self._stamps = take_stamps(lines)
        sample = sample_lines(self._lines, PREVIEWED)
        dialect = find_dialect(sample, delimiter, decimal, by_name=names is None or bool(names))
        names = names or ()
        if dialect is None:
            seen = f"It has lines such as {sample[-1][:60]!r}" if sample else "It is empty"
            raise BadInput(
                f"{label} has no rows of numbers. {seen}. A row needs a number for each state "
                "and input, separated by commas, semicolons, tabs or spaces."
            )
        self._dialect = dialect
        rows = [fields for fields in map(dialect.split, sample) if dialect.is_row(fields)]
        self._widths = {_commonest(map(len, rows)), _commonest(map(filled_width, rows))}
        self._filled = min(self._widths)
        self.header = find_header(self._lines, dialect, self._widths, names)
        if not any(self.header.units):
            self.header = replace(self.header, units=dialect.units)
        self._check_header(rows, names)
        # Where each signal has rows of its own, most rows may leave the last column empty.
        often_filled = sorted(map(filled_width, rows))[len(rows) * 3 // 4]
        named = len(self.header.names) or often_filled
        self.width = max(self._filled, min(named, max(self._widths)))
        self._sample = [row for row in rows if self._fits(row)]
        if dialect.delimiter == "," and delimiter is None:
            self._check_commas(rows)

    def find(self, key: str, column: str | int) -> int:
        if self.width == 1:
            raise BadInput(
                f"{self.label} has one column of numbers, and hil needs an input and a state. "
                + JOIN_CURE
            )
        return super().find(key, column)

    def constants(self) -> dict[str, float]:
        constants = {}
        for column in range(self.width):
            name = self.header.name(column)
            given = [field for field in self.sampled(column) if field.strip()]
            if name and len(set(given)) == 1 and len(self._sample) > 1:
                constants[name] = float(numbers.to_floats(given, self._likely_mark(column))[0])
        return constants

    def sampled(self, column: int) -> list[str]:
        """Return some of a column's fields, the first few hundred of them consecutive."""
        return [row[column] for row in self._sample if column < len(row)]

    def is_clock(self, column: int) -> bool:
        fields = self.sampled(column)
        return sum(map(numbers.is_clock, fields)) > len(fields) / 2

    def empty_share(self, column: int) -> float:
        given = sum(bool(field.strip()) for field in self.sampled(column))
        return 1 - given / max(len(self._sample), 1)

    def has_numbers(self, column: int) -> bool:
        given = [field for field in self.sampled(column) if field.strip()]
        if self.is_clock(column):
            return True
        # A constant such as Ts is often given in the first row alone.
        return len(given) > 1 and sum(map(numbers.is_number, given)) > 0.6 * len(given)

    def widened(self) -> str | None:
        """Return the file with a column for each signal, if each row names its own signal."""
        lines = long_form.widened(self._lines, self._dialect, self.header)
        return None if lines is None else "\n".join(lines)

    def preview(self, column: int) -> Floats:
        fields = self.sampled(column)[:PREVIEWED]
        if self.is_clock(column):
            return numbers.to_seconds(fields)
        return numbers.to_floats(fields, self._likely_mark(column))

    def resolution(self, column: int) -> float:
        return numbers.resolution(self.sampled(column), self._mark(column))

    def read(
        self,
        columns: Sequence[int],
        report: Report,
        clock: int | None = None,
        optional: Collection[int] = (),
    ) -> Rows:
        marks = {column: self._mark(column) for column in columns}
        if 0 not in marks and not optional and np.isfinite(self.preview(0)).mean() > 0.6:
            marks[0] = self._likely_mark(0)  # Text there marks a summary row or a garbled one.
        clocks = {c for c in marks if (c == clock or c not in columns) and self.is_clock(c)}
        first = self._first_line()
        values = np.full((len(self._lines) - first, len(marks)), np.nan)
        empty = np.zeros(values.shape, bool)
        for begin in range(0, len(values), CHUNK):
            lines = self._lines[first + begin : first + begin + CHUNK]
            where, rows = self._split(lines, max(marks))
            for slot, (column, mark) in enumerate(marks.items()):
                fields = [row[column] for row in rows]
                read = self._numbers(fields, None if column in clocks else mark)
                values[begin + where, slot] = read
                if column in optional:
                    empty[begin + where, slot] = [not field.strip() for field in fields]
        good = (np.isfinite(values) | empty).all(axis=1)
        is_row = good.copy()
        is_row[self._report_skipped(np.flatnonzero(~good) + first, first, report) - first] = True
        if not good.any():
            column = list(marks)[int(np.argmin(np.isfinite(values).sum(axis=0)))]
            raise BadInput(
                f"{self.label} has no readable row: {self.title(column)} holds "
                f"{(self.sampled(column) or [''])[-1]!r}, which is no plain number. "
                "Check [log] columns, delimiter and decimal."
            )
        count = int(np.count_nonzero(is_row))
        if good[-1] and self._may_be_cut(columns):
            good[-1] = False
            why = "with no line end, and so perhaps cut off in a number"
            report.dropped("line", why, self.label, self._line_numbers[-1:])
        index = np.flatnonzero(good) + first
        stamps = None
        if self._stamps is not None:
            stamps = numbers.to_seconds([self._stamps[i] for i in index.tolist()])
        slots = [list(marks).index(column) for column in columns]
        spacing = 2 if all(map(is_blank, self._lines[first + 1 :: 2])) else 1
        return Rows(
            values=values[good][:, slots],
            lines=self._line_numbers[index],
            separated=np.diff(index) > spacing,
            positions=np.cumsum(is_row)[good] - 1,
            count=count,
            stamps=stamps,
        )

    def is_header(self, line: str) -> bool:
        """Return whether `line` could name the columns: it splits as a row does, into words."""
        fields = self._dialect.split(line)
        return filled_width(fields) == self.width and not any(map(numbers.is_number, fields))

    def line_reader(self, columns: Sequence[int]) -> Callable[[str], Floats | None]:
        """Return a function that reads a further line, as if it were one of the file's.

        That gives the numbers in `columns`, with NaN for each that is none, or None for a line
        that is no row.
        """
        marks = [None if self.is_clock(column) else self._mark(column) for column in columns]

        def read(line: str) -> Floats | None:
            _, rows = self._split(take_stamps([line])[0], max(columns))
            if not rows:
                return None
            fields = [rows[0][column] for column in columns]
            return np.concatenate(
                [self._numbers([field], mark) for field, mark in zip(fields, marks, strict=True)]
            )

        return read

    def _numbers(self, fields: Sequence[str], mark: str | None) -> Floats:
        """Return fields as numbers with this decimal mark, or with none as times of day."""
        if mark is None:
            return numbers.to_seconds(fields)
        return numbers.to_floats(fields, mark, stated=self._decimal is not None)

    def _split(self, lines: list[str], last: int) -> tuple[Ints, list[list[str]]]:
        """Return the indices and fields of the lines that are rows with a column `last`."""
        text = "".join(lines)
        rows = self._dialect.split_all(lines, text)
        sizes = set(map(len, rows))
        if sizes <= self._widths and min(sizes) > last and not any(c in text for c in "#%/"):
            return np.arange(len(rows)), rows
        where = [
            i
            for i, row in enumerate(rows)
            if len(row) > last and self._fits(row) and not is_comment(lines[i])
        ]
        return np.array(where, int), [rows[i] for i in where]

    def _fits(self, row: Sequence[str]) -> bool:
        """Return whether a row has the usual width. If not, its columns may be shifted."""
        return len(row) in self._widths or filled_width(row) == self._filled

    def _first_line(self) -> int:
        """Return the index of the line that holds the first row."""
        numbering = [str(i) for i in range(self.width)]
        for index in range(self.header.line, len(self._lines)):
            line = self._lines[index]
            fields = self._dialect.split(line)
            # pandas names unnamed columns 0, 1, 2.
            if index == 0 and self.width > 2 and fields in (numbering, ["", *numbering[:-1]]):
                continue
            # A first row with a missing value counts, so that it is reported and holds its place.
            shaped = self.header.line and self._fits(fields) and numbers.is_number(fields[0])
            lost = self._filled == 1 and line.strip().lower() == "nan"
            if (self._dialect.is_row(fields) or shaped or lost) and not is_comment(line):
                return index
        raise BadInput(f"{self.label} has no rows below its header on line {self.header.line}.")

    def _report_skipped(self, skipped: Ints, first: int, report: Report) -> Ints:
        """Report the `skipped` lines that should have been rows, and return their indices."""
        names = [normalized(name) for name in self.header.names]
        unreadable = []
        for index in skipped.tolist():
            line = self._lines[index]
            if is_blank(line) or is_comment(line):
                continue
            unreadable.append(index)
            fields = self._dialect.split(line)
            if len(names) == filled_width(fields) and not numbers.is_number(fields[-1]):
                again = [normalized(field) for field in fields[: len(names)]]
                if again != names and sorted(again) == sorted(names):
                    raise BadInput(
                        f"{self.label} line {self._line_numbers[index]} names the columns in a new "
                        "order. Split the file there, and list both parts in [log] files."
                    )
        why = "not readable as a row (text, a missing value, or the wrong number of fields)"
        report.dropped("line", why, self.label, self._line_numbers[unreadable])
        early = [
            index
            for index, line in enumerate(self._lines[:first])
            if not is_comment(line)
            and (
                self._dialect.is_row(self._dialect.split(line))
                or (index >= self.header.line and '"' in line and any(map(str.isdigit, line)))
            )
        ]
        report.dropped(
            "line", "of numbers in or above the header", self.label, self._line_numbers[early]
        )
        return np.array(unreadable, int)

    def _may_be_cut(self, columns: Sequence[int]) -> bool:
        """Return whether the last line, which has no line end, may be cut off in one of `columns`.

        Only a fixed number of decimals shows its last field to be whole.
        """
        fields = self._dialect.split(self._lines[-1])
        last = len(fields) - 1
        if last not in columns or self._lines[-1][-1] in ' \t"' or not fields[last]:
            return False
        mark = self._mark(last)
        printed = [*self.sampled(last), fields[last]]
        tails = {len(field.strip().partition(mark)[2]) for field in printed}
        return len(tails) > 1 or tails == {0} or len(printed) < 4

    def _likely_mark(self, column: int) -> str:
        """Return a best guess at a column's decimal mark, which is enough for a preview."""
        fields = self.sampled(column)
        usual = "," if any("," in field for field in fields) else "."
        return self._decimal or numbers.evident_mark(fields) or usual

    def _mark(self, column: int) -> str:
        """Return the decimal mark of a column, or refuse the file if both are plausible."""
        fields = self.sampled(column)
        if known := self._decimal or numbers.evident_mark(fields):
            return known
        elsewhere = numbers.evident_mark([field for row in self._sample for field in row])
        ambiguous = [field.strip() for field in fields if numbers.reads_two_ways(field)]
        if not ambiguous:
            return elsewhere or "."
        mark = ambiguous[0][-4]
        usual = "," if self._dialect.delimiter == ";" else "."
        always = len(ambiguous) == len(fields) and mark == "."
        if mark == elsewhere or (elsewhere is None and (mark == usual or always)):
            return mark
        line = next(
            i
            for i, line in zip(self._line_numbers, self._lines, strict=True)
            if ambiguous[0] in line
        )
        raise BadInput(
            f"{self.label} line {line}: '{ambiguous[0]}' in {self.title(column)} could be "
            f"{ambiguous[0].replace(',', '.')} or {ambiguous[0].replace(mark, '')}. "
            'Set [log] decimal to "." or ",".'
        )

    def _check_header(self, rows: list[list[str]], wanted: Sequence[str]) -> None:
        """Refuse to go by names unless the header has one for each column."""
        count = len(self.header.names)
        if count > self._filled and self._dialect.delimiter != " ":
            self._widths.add(count)  # The last columns are mostly left empty.
        elif count != self._filled and any(map(self.header.matches, wanted)):
            commas = self._dialect.delimiter == "," and "." not in "".join(rows[-1])
            cure = "Name every column, or give all of [log] columns by number."
            if commas:
                cure += " If it has decimal commas, save it with semicolons instead."
            raise BadInput(
                f"{self.label} line {self.header.line} names {count} columns, but the rows have "
                f"{self._filled} fields, so the names can't be matched to them. {cure}"
            )

    def _check_commas(self, rows: list[list[str]]) -> None:
        """Refuse a file whose commas seem both to separate fields and to mark decimals."""
        ragged = len(self._sample) < 0.9 * len(rows) - 2
        if ragged and not any("." in field for row in rows for field in row):
            raise BadInput(
                f"{self.label} has rows of differing widths and no decimal point, so its commas "
                "may both separate fields and mark decimals. Save it with semicolons or tabs. "
                'If its numbers are all whole, set [log] delimiter = ",".'
            )


def _transposed(lines: list[str], delimiter: str | None) -> list[str] | None:
    """Return the file transposed if it is a few very long lines, or else None.

    Such lines hold one signal each, as MATLAB writes row vectors.
    """
    written = [line for line in lines[:100] if not is_blank(line) and not is_comment(line)]
    if not 0 < len(written) <= 16 or any(lines[100:]):
        return None
    dialect = find_dialect([line[:2000] for line in written], delimiter, None) or Dialect("\t")
    rows = [fields[: filled_width(fields)] for fields in map(dialect.split, written)]
    if len(set(map(len, rows))) > 1 or len(rows[0]) < 100 or not dialect.is_row(rows[0][:9]):
        return None
    return [*("\t".join(fields) for fields in zip(*rows, strict=True)), ""]


def _commonest(counts: Iterable[int]) -> int:
    return Counter(counts).most_common(1)[0][0]
