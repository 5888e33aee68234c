"""Chooses a draft's period from a recording: how far apart its rows are, and how many to take."""

from dataclasses import dataclass, field

import numpy as np

from hil.experiments.column_behaviour import FITTED_ROWS
from hil.identification import Recording, StateSpace, has_feedback, identify
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.log import clocks
from hil_adapters.log.sheet import Rows, Sheet
from hil_adapters.log.timing import stamped_step

LEAST_PERIODS = 25  # that a recording must still hold at the period chosen
MOST_GROWTH = 1.1  # of an unstable state in one period, where the log's rows allow so little
STUDIED_ROWS = 3000
SLOWEST_POLE = 0.9  # The period should be at least a tenth of the state's time constant.


@dataclass
class Findings:
    """What a draft has settled so far: keys of its `[log]` table, and guesses for the user."""

    log: dict[str, object] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)


def choose_period(
    sheet: Sheet,
    rows: Rows,
    time: int | None,
    states: Floats,
    u: Floats,
    found: Findings,
    *,
    to_hold: bool,
) -> tuple[float, int]:
    """Return the period in seconds and in rows, and add what was guessed to `found`.

    `states` begin with the one to hold, and `u` are the inputs. The column `time` is the last of
    `rows`. `to_hold` says whether the campaign has set-points, and so may be for an unstable rig.
    """
    stated = sheet.stated_step()
    stamped = None if rows.stamps is None else stamped_step(rows.stamps)
    step, least_stride, measured = None, 1, False
    if time is not None:
        step, least_stride = _clock_step(sheet, time, rows.values[:, -1], found)
        measured = True
    elif stated:
        name, step = stated
        found.guesses.append(f"By its {name}, the rows are {step:g} s apart.")
    elif stamped:
        step, measured = stamped, True
        found.guesses.append(f"By the terminal's time stamps, the rows are {step:.3g} s apart.")
    stride = choose_stride(states[:, 0], u, least_stride)
    longest = _longest_stride(states, u) if to_hold and stride > least_stride else stride
    if is_unstable := longest < stride:
        stride = max(longest, least_stride)
        found.guesses.append(
            "The log was made in closed loop, and the rig seems unstable without it. So the period "
            "is kept short."
        )
    period = stride * (step or 1.0)
    if measured:
        period = round_period(period)
    if step is None:
        found.log |= {"time": False, "stride": stride}
        found.guesses.append(
            "No clock was found, so the rows are taken to be 1 s apart. Set `period` to `stride` "
            "times their true spacing, or a device will run the controller at the wrong rate."
        )
    if stride > 1 and not is_unstable:
        found.guesses.append(
            f"The period is {stride} rows, so that the state moves usefully in one."
        )
    return float(f"{period:.12g}"), stride


def round_period(seconds: float) -> float:
    """Return a measured period with as few digits as a board's clock leaves in doubt."""
    roundings = (float(f"{seconds:.{digits}g}") for digits in (1, 2, 3))
    return next(each for each in roundings if abs(each / seconds - 1) < 0.006)


def standardized(values: Floats) -> Floats:
    """Return each column with mean 0 and standard deviation 1, or as zeros if it is constant."""
    return np.asarray((values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300))


def means_over(inputs: Floats, first_rows: Ints, stride: int) -> Floats:
    """Return the mean of the standardized `inputs` over `stride` rows from each of `first_rows`."""
    total = np.cumsum(np.vstack([np.zeros(inputs.shape[1]), standardized(inputs)]), axis=0)
    return np.asarray((total[first_rows + stride] - total[first_rows]) / stride)


def _clock_step(sheet: Sheet, time: int, times: Floats, found: Findings) -> tuple[float, int]:
    """Return the seconds from row to row, and the fewest rows per period that its jitter allows."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    even = clocks.is_steady(steps)
    step = clocks.usual_step(steps) if even else float(steps[steps < 9 * np.median(steps)].mean())
    unit, how = clocks.stated_unit(sheet, time), "in"
    if unit is None:
        unit, how = _likely_unit(times, step), "taken to be in"
        found.log["time_unit"] = unit
    seconds = step * clocks.SECONDS[unit]
    found.guesses.append(
        f"The time is {sheet.title(time)}, {how} {unit}, which puts the rows "
        f"{seconds:.3g} s apart{'' if even else ' on average'}."
    )
    if even:
        return seconds, 1
    return seconds, int(np.ceil(2.5 * np.quantile(steps, 0.99) / step))


def _likely_unit(times: Floats, step: float) -> str:
    """Return the unit of a clock that states none. A board counts whole ms or µs, and ROS ns."""
    if np.any(times % 1) or step <= 4:
        return "s"
    # A time since 1970 shows its unit by its size, from 2001 to 2286.
    for unit in ("us", "ns"):
        if 1e9 <= times[0] * clocks.SECONDS[unit] < 1e10:
            return unit
    return "ms" if step < 1500 else "us"


def _longest_stride(states: Floats, u: Floats) -> int:
    """Return the most rows that a period may last, if feedback kept the rig from running away.

    Such a state moves slowly in the log, and would move much faster between two slow decisions.
    """
    age = np.arange(len(u) - 1)
    recording = Recording(states[:-1], u[:-1], states[1:], age, age / len(u), exact_starts=True)
    if not has_feedback(recording) or not (fits := identify(recording.shortened(STUDIED_ROWS))):
        return len(u)
    growth = StateSpace.of(fits[0].model).system.radius
    return max(int(np.log(MOST_GROWTH) / np.log(growth)), 1) if growth > 1 else len(u)


def choose_stride(x: Floats, u: Floats, least: int, slowest: float = SLOWEST_POLE) -> int:
    """Return the fewest rows, of 1, 2, 5, 10 and so on, over which the state `x` moves usefully."""
    strides: list[int] = [first * 10**power for power in range(9) for first in (1, 2, 5)]
    strides = [stride for stride in strides if stride >= least]
    strides = [s for s in strides if s * LEAST_PERIODS <= len(x)] or strides[:1]
    x = standardized(x)
    for stride in strides[:-1]:
        at = np.arange(1, len(x) - stride, max(len(x) // FITTED_ROWS, 1))
        terms = np.column_stack([x[at], means_over(u, at, stride), np.ones(len(at))])
        # Noise in x would pass for decay, so the row before serves as an instrumental variable.
        instruments = np.column_stack([x[at - 1], terms[:, 1:]])
        pole = np.linalg.lstsq(instruments.T @ terms, instruments.T @ x[at + stride])[0][0]
        if pole <= slowest or np.std(x[at + stride] - x[at]) > 0.7:
            return stride
    return strides[-1]
