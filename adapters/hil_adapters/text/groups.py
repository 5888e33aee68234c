"""Joins the lines of a board that prints each signal on a line of its own."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from hil_adapters.log.dialect import DELIMITERS, Dialect, labels_in
from hil_adapters.log.numbers import is_number
from hil_adapters.text.lines import Line

Labels = tuple[str, ...]


class Groups:
    """Makes one row of lines such as `Speed: 61` and `PWM: 90`, or of `time,signal,value` lines.

    It learns the labels from the lines that were `heard`. Other lines only lose any brackets.
    """

    def __init__(self, heard: Sequence[Line]) -> None:
        labels = [_labelled(_unwrapped(line.text))[0] for line in heard]
        counts = Counter(filter(None, labels))
        usual = max(*counts.values(), 5) if counts else 0
        members = sorted(each for each, count in counts.items() if count > usual / 2)
        names = [name for each in members for name in each]
        self._members = members if len(members) > 1 and len(set(names)) == len(names) else []
        # The board's pause tells where a group ends, so that no signal is a whole round old.
        pause: defaultdict[Labels, float] = defaultdict(float)
        own = [(a, line.arrived) for a, line in zip(labels, heard, strict=True) if a in members]
        for (before, then), (_, now) in pairwise(own):
            pause[before] += now - then
        self._last = max(members, key=pause.__getitem__, default=())
        self._pending: dict[Labels, str] = {}

    def joined(self, text: str) -> str | None:
        """Return the row that this line completes, or None if the row has further lines."""
        text = _unwrapped(text)
        if not self._members:
            return text
        labels, labelled, time = _labelled(text)
        if labels not in self._members:
            return text
        self._pending[labels] = labelled
        if labels != self._last:
            return None
        lines, self._pending = self._pending, {}
        return "\t".join([*time, *(lines.get(each, "") for each in self._members)])


def _unwrapped(text: str) -> str:
    """Return `rpm:61,pwm:90` for `{"rpm":61,"pwm":90}`, and `61,90` for `<61,90>` or `[61,90]`."""
    bare = text.strip()
    return bare[1:-1].replace('"', "") if bare[:1] + bare[-1:] in ("{}", "<>", "[]", "()") else text


def _labelled(text: str) -> tuple[Labels, str, list[str]]:
    """Return a line's labels, its text with them, and a labelled time if it has one apart."""
    if labels := labels_in(text):
        return labels, text, []
    for delimiter in DELIMITERS:
        fields = [field.strip() for field in Dialect(delimiter).split(text)]
        if list(map(is_number, fields)) == [True, False, True] and fields[1]:
            time, name, value = fields
            return (name,), f"{name}:{value}", [f"time:{time}"]
    return (), text, []
