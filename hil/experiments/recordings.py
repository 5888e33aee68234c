"""`log:FILE`: the pairs in a campaign's recordings that a guarantee may rest on."""

import glob
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.campaign import Campaign
from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.log.header import plain
from hil_adapters.log.pairs import Layout, Pairs, read_pairs
from hil_adapters.log.report import Report, counted, some
from hil_adapters.log.sheet import Sheet
from hil_adapters.log.timing import Timing


@dataclass(frozen=True)
class Recordings:
    """k pairs: under input `input_index[i]`, the rig went from `start[i]` to `end[i]`.

    report: what was used, what was dropped, and what was taken on trust
    """

    start: Floats  # (k, n)
    end: Floats  # (k, n)
    input_index: Ints  # (k,)
    report: list[str]
    files: list[str]
    file_index: Ints  # (k,)
    lines: Ints  # (k,)

    @property
    def identity(self) -> str:
        """A hash of the pairs alone, so a file may be renamed or saved in another form."""
        digest = hashlib.sha256()
        for values in (self.start, self.end, self.input_index):
            digest.update((values + 0.0).astype("<f8").tobytes())
        return f"log:{digest.hexdigest()[:16]}"

    def origin(self, row: int) -> str:
        """Where pair `row` starts."""
        return f"{self.files[self.file_index[row]]} line {self.lines[row]}"


def read_recordings(campaign: Campaign) -> Recordings:
    """Read every file that the campaign names."""
    log, layout, report = campaign.log, _layout(campaign), Report()
    files = _files(campaign)
    parts = []
    for label, path in files.items():
        sheet = Sheet(
            path,
            label,
            layout.names(),
            delimiter=log.delimiter,
            decimal=log.decimal,
            encoding=log.encoding,
        )
        pairs = read_pairs(sheet, layout, report)
        _note_columns(campaign, sheet, pairs, report)
        keep, index = _usable(campaign, pairs, label, report)
        parts.append((pairs.start[keep], pairs.end[keep], index[keep], pairs.lines[keep]))
    start, end, index, lines = (np.concatenate(column) for column in zip(*parts, strict=True))
    counts = [len(part[0]) for part in parts]
    if len(start) == 0:
        causes = report.drops() or ["There are too few rows to make one. Record for longer."]
        raise BadInput(
            "\n  ".join([f"{some(list(files))}: no usable pair.", *causes, *report.notes()])
        )
    shares = [f"{name} ({count:,})" for name, count in zip(files, counts, strict=True)]
    used = f"Used {counted(len(start), 'pair')} from {some(shares if counts[1:] else [*files])}."
    summary = [used, *report.drops(), *_unseen_inputs(campaign, index), *report.notes()]
    file_index = np.repeat(np.arange(len(files)), counts)
    return Recordings(start, end, index, summary, list(files), file_index, lines)


def _files(campaign: Campaign) -> dict[str, Path]:
    """Each file once, by the name that messages give it."""
    found: dict[Path, str] = {}
    for given in (campaign.rig.url.removeprefix("log:"), *campaign.log.files):
        if not given:
            raise BadInput('rig.url: name the recording, as in url = "log:run1.csv".')
        names = [os.path.expanduser(given)]
        if glob.escape(given) != given and not os.path.exists(campaign.folder / names[0]):
            names = sorted(glob.glob(names[0], root_dir=campaign.folder))
            if not names:
                raise BadInput(f"No file in {campaign.folder} matches {given}. Check the pattern.")
        for name in names:
            found.setdefault(Path(os.path.abspath(campaign.folder / name)), name)
    return {name: path for path, name in found.items()}


def _layout(campaign: Campaign) -> Layout:
    log, states, inputs = campaign.log, campaign.state_names, campaign.input_names
    _check_names("columns", log.columns, states + inputs)
    _check_names("next", log.next, states)
    _check_names("input_tolerance", log.input_tolerance, inputs)
    if missing := [name for name in states if log.next and name not in log.next]:
        raise BadInput(f"log.next: a table of pairs needs every state. Add {missing[0]}.")
    return Layout(
        states={name: log.columns.get(name, name) for name in states},
        inputs={name: log.columns.get(name, name) for name in inputs},
        ends={name: log.next[name] for name in states if log.next},
        time=log.time,
        time_unit=log.time_unit,
        counter=log.counter,
        input_held=log.input_held,
        timing=Timing(campaign.rig.period, log.stride, log.period_tolerance),
    )


def _check_names(key: str, given: Mapping[str, object], known: tuple[str, ...]) -> None:
    for name in given:
        if name not in known:
            raise BadInput(
                f"log.{key}.{name}: the campaign has no such name. Left of the = goes one of: "
                f"{', '.join(known)}."
            )


def _usable(campaign: Campaign, pairs: Pairs, file: str, report: Report) -> tuple[Flags, Ints]:
    """Which pairs to keep, and each pair's input. A pair is reported under its first fault."""
    count = len(pairs.start)
    index = np.zeros(count, np.int64)
    faults = list(pairs.faults)
    if count == 0:
        return np.zeros(0, bool), index
    for channel, logged in zip(campaign.input, pairs.inputs.T, strict=True):
        levels, tolerance = channel.levels(), campaign.log.input_tolerance.get(channel.name, 0.0)
        level = _match(logged, levels, tolerance, channel.name)
        if tolerance:
            text = (
                f"{channel.name} is taken to be exactly the level that it reads within "
                f"{tolerance:g} of. The noise bounds must cover what any true difference does."
            )
            report.note(channel.name, text, file)
        changes = np.concatenate([[0], np.cumsum(np.diff(level) != 0)])
        index = index * len(levels) + level[:count]
        if np.all(level < 0):
            text = (
                f"{channel.name} reads {logged[0]:.9g} and never one of its values. Correct them, "
                "or set [log] input_tolerance if the column is a measurement."
            )
            report.note(f"the values of {channel.name}", text, file)
        faults += [
            (f"whose {channel.name} is none of its values", level[:count] < 0),
            (f"in which {channel.name} changes", changes[pairs.held - 1 :] > changes[:count]),
        ]
    for state, start in zip(campaign.state, pairs.start.T, strict=True):
        # The prior is vouched for on X only, so a start beyond it says nothing about X.
        low, high = state.range
        outside = (start < low - state.noise) | (start > high + state.noise)
        faults.append((f"starting outside the range of {state.name}", outside))
    keep = np.ones(count, bool)
    for why, faulty in faults:
        report.dropped("pair", why, file, pairs.lines[keep & faulty])
        keep &= ~faulty
    return keep, index


def _match(logged: Floats, levels: Floats, tolerance: float, name: str) -> Ints:
    """The level that each logged value stands for, or -1."""
    order = np.argsort(levels)
    rising = levels[order]
    if np.any(np.diff(rising) <= 2 * tolerance):
        raise BadInput(
            f"log.input_tolerance.{name}: {tolerance:g} would match a reading to two levels. "
            f"Keep it under {np.diff(rising).min() / 2:g}."
        )
    nearest = order[np.searchsorted((rising[1:] + rising[:-1]) / 2, logged)]
    # A device holds its levels as float32, and may print them so.
    allowed = tolerance + 2.0**-23 * np.abs(levels[nearest]) + 1e-15 * np.abs(levels).max()
    return np.where(np.abs(logged - levels[nearest]) <= allowed, nearest, -1)


def _note_columns(campaign: Campaign, sheet: Sheet, pairs: Pairs, report: Report) -> None:
    for position, state in enumerate(campaign.state):
        columns = pairs.state_columns[position :: len(campaign.state)]
        # A lattice of starts may be exact in few digits, so the ends tell the true precision.
        rounding = sheet.resolution(columns[-1]) / 2
        if rounding > max(state.noise, 1e-13 * max(map(abs, state.range))):
            text = (
                f"{state.name} is printed to the nearest {2 * rounding:g}. Rounding is measurement "
                f"error, and noise = {state.noise:g} does not cover it: unless the values are "
                f"exact, set its noise to at least {rounding:g}."
            )
            report.note(f"the rounding of {state.name}", text, sheet.label)
        unit = sheet.header.unit(columns[0])
        if unit and state.unit and plain(unit) != plain(state.unit):
            text = (
                f"{state.name} is marked '{unit}' here and '{state.unit}' in the campaign. "
                "Nothing was converted."
            )
            report.note(f"the unit of {state.name}", text, sheet.label)


def _unseen_inputs(campaign: Campaign, index: Ints) -> Iterable[str]:
    inputs = campaign.problem().inputs
    unseen = inputs[np.bincount(index, minlength=len(inputs)) == 0]
    if len(unseen):
        listed = some([str(levels.tolist()) for levels in unseen])
        yield f"No pair has the input {listed}, so nothing is known of what it does."
