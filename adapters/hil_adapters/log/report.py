"""What was used and what was dropped, in a few lines however long the logs are."""

from collections.abc import Sequence

import numpy as np

from hil_adapters.interface.arrays import Ints

SHOWN = 4  # runs of line numbers for each file, files for each cause, and notes of a kind


class Report:
    """Collects notes and dropped lines from any number of files."""

    def __init__(self) -> None:
        self._notes: dict[str, dict[str, list[str]]] = {}
        self._drops: dict[tuple[str, str], list[tuple[str, Ints]]] = {}

    def note(self, topic: str, text: str, file: str) -> None:
        """Files that give the same text share one line."""
        self._notes.setdefault(topic, {}).setdefault(text, []).append(file)

    def dropped(self, what: str, why: str, file: str, lines: Ints) -> None:
        if len(lines):
            self._drops.setdefault((what, why), []).append((file, lines))

    def notes(self) -> list[str]:
        lines = []
        for topic, texts in self._notes.items():
            lines += [f"{some(files)}: {text}" for text, files in list(texts.items())[:SHOWN]]
            if len(texts) > SHOWN:
                lines.append(f"The other files have {len(texts) - SHOWN} more notes on {topic}.")
        return lines

    def drops(self) -> list[str]:
        lines = []
        for (what, why), places in self._drops.items():
            count = sum(len(numbers) for _, numbers in places)
            where = [f"{file} {line_numbers(numbers)}" for file, numbers in places]
            lines.append(f"Dropped {counted(count, what)} {why}: {some(where, '; ')}.")
        return lines


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(items: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(items) - SHOWN:,} more" if len(items) > SHOWN else ""
    return separator.join(items[:SHOWN]) + more


def line_numbers(lines: Ints) -> str:
    """Rising numbers as "lines 3, 7-9 and 20 more"."""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) != 1)[:SHOWN] + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:SHOWN]]
    more = f" and {len(runs[SHOWN]):,} more" if len(runs) > SHOWN else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(shown)}{more}"
