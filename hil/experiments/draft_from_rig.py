"""`hil init --rig URL`: a campaign from what a rig says of itself. Nothing moves."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.experiments.draft import Draft, Quantity, distinct, inward, relative, rounded
from hil.experiments.draft_hold import (
    MOTOR_SKETCHES,
    driven_one_way,
    with_input_that_holds,
    with_ranges,
    with_set_points,
)
from hil.experiments.rigs import info_of, own_description, scheme_of
from hil_adapters.interface.errors import BadInput

STATE_MARGIN = 0.1  # of the span between a state's limits, left free at each end
UNKNOWN = (-math.inf, math.inf)
UNKNOWN_PERIOD = 0.1  # seconds

Limits = Sequence[tuple[float, float]]


def draft_for(
    url: str,
    folder: Path,
    inputs: Sequence[str] = (),
    states: Sequence[str] = (),
    hold: Mapping[str, float] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Draft:
    """Return a first campaign for the rig at `url`, having checked that it loads.

    Files in `url` are relative to the working folder, and those in the draft to `folder`.
    `inputs` and `states` are the columns that the user has chosen in a recording. With the
    set-points `hold`, one for each input, it gets a method whose set-points can be moved while it
    runs. A rig that falls over always gets that method. `ranges` replace those that are guessed.
    """
    if url.startswith("log:"):
        from hil.experiments.draft_from_log import draft_from_log

        draft = draft_from_log(url.removeprefix("log:"), folder, inputs, states, hold or {})
    else:
        draft = _draft(url, folder, hold or {})
    if draft.falls:
        draft = _balancing(draft, hold or {})
    elif hold:
        draft = _holding(with_set_points(draft, hold), folder)
    elif not draft.is_log:
        guess = "The set-point in [spec] is an example. Put in your own."
        draft = replace(draft, guesses=[*draft.guesses, guess])
    draft = with_ranges(draft, ranges or {})
    draft.campaign(folder)
    return draft


def _holding(draft: Draft, folder: Path) -> Draft:
    """Return the draft with the best method that can hold its set-points."""
    if not draft.laws:
        guess = (
            "Its controller is a table with the set-point built in. One that can be moved while it "
            "runs needs newer firmware, as `hil firmware` writes."
        )
        return replace(draft, guesses=[*draft.guesses, guess])
    if len(draft.hold) != len(draft.inputs):
        guess = (
            "Set-points can be moved while it runs only if there is one for each input. This rig "
            f"has {len(draft.inputs)} input(s), so its controller is a table with the "
            f"{len(draft.hold)} set-point(s) built in."
        )
        return replace(draft, guesses=[*draft.guesses, guess])
    draft = replace(draft, movable=True)
    if len(draft.states) > 1:
        return draft
    if scheme_of(draft.url) in ("python", "fmu"):
        return with_input_that_holds(draft, draft.campaign(folder))
    if scheme_of(draft.url) == "port" and draft.name in MOTOR_SKETCHES:
        return driven_one_way(draft)
    return draft


def _falling(draft: Draft) -> Draft:
    """Return the draft of a rig that falls over. Its limits are where an episode is to end."""
    states = [
        replace(state, range=(_short(state.limits[0]), _short(state.limits[1])))
        if state.limits
        else state
        for state in draft.states
    ]
    guess = (
        "This rig is sampled in episodes, and will fall at first. Each begins near the set-point, "
        "and ends when a state leaves its range."
    )
    return replace(draft, states=states, movable=True, falls=True, guesses=[*draft.guesses, guess])


def _balancing(draft: Draft, hold: Mapping[str, float]) -> Draft:
    """Give each input of a rig that falls over a set-point: those of `hold`, or the first states.

    A later state that is asked to stay at 0, as a pendulum that is to stay upright, needs none.
    """
    with_set_points(draft, hold)  # It refuses a wrong name or value.
    first = {
        state.name: 0.0 if state.range[0] < 0 < state.range[1] else sum(state.range) / 2
        for state in draft.states[: len(draft.inputs)]
    }
    resting = [name for name, value in hold.items() if name not in first and value == 0]
    asked = {name: value for name, value in hold.items() if name not in resting}
    if len(asked) > len(first):
        raise BadInput(
            f"--hold: {draft.name} has {len(first)} input(s), so it can follow only as many "
            f"set-points. Name {' and '.join(first)}; its other states are balanced with none."
        )
    spare = [name for name in first if name not in asked][: len(first) - len(asked)]
    guesses = [f"{name} is balanced with no set-point of its own." for name in resting]
    held = {name: first[name] for name in spare} | asked
    return replace(draft, hold=held, guesses=[*draft.guesses, *guesses])


def _draft(url: str, folder: Path, hold: Mapping[str, float]) -> Draft:
    if url.startswith("tclab:"):
        return _tclab(url, hold)
    has_scheme = ":" in url[2:]  # The colon of a Windows drive comes second.
    if "." in Path(url).name and not has_scheme and os.path.isfile(url):
        kind = {".fmu": "fmu:{}", ".py": "python:{}:NAME"}.get(Path(url).suffix, "log:{}")
        raise BadInput(f"{url} is a file, not a port. Write it as --rig {kind.format(url)}")
    scheme, rest = scheme_of(url), url.partition(":")[2]
    if scheme == "fmu":
        return _fmu(Path(rest), folder)
    if scheme == "python":
        return _python(rest, folder)
    if scheme == "sim":
        from hil_simulators.catalog import LAB_RIGS, find_plant

        if rest in LAB_RIGS:
            return _lab_rig(url, rest)
        plant = find_plant(rest)
        limits = plant.state_limits, plant.input_limits
        return _draft_within(plant.name, url, plant.period, *limits, plant.signals)
    return _device(url, hold)


def _lab_rig(url: str, name: str) -> Draft:
    from hil_simulators.catalog import LAB_RIGS
    from hil_simulators.lab_rig import LabRig

    with_defaults: Callable[..., LabRig] = LAB_RIGS[name]
    rig = with_defaults()
    draft = _draft_within(name, url, rig.period, rig.state_ranges, rig.input_limits, rig.signals)
    return _falling(draft) if info_of(rig).restarts else draft


def _tclab(url: str, hold: Mapping[str, float]) -> Draft:
    if url == "tclab:":
        raise BadInput("Write the rig as tclab:model, or as tclab:PORT with its serial port.")
    numbers = [number for number in (1, 2) if f"T{number}" in hold] or [1]
    guess = (
        "It uses the first heater and its sensor. For the second too, add a [[state]] named T2 "
        "and an [[input]] named Q2."
    )
    if hold:
        guess = "It uses a heater's whole power, at temperatures from 15 to 85 °C."
    states = [Quantity(f"T{k}", "°C", (15.0, 85.0), limits=(15.0, 85.0)) for k in numbers]
    heaters = [Quantity(f"Q{k}", "%", (0.0, 100.0)) for k in numbers]
    return Draft("tclab", url, 20.0, states, heaters, {states[0].name: 50.0}, [guess])


def _device(url: str, hold: Mapping[str, float]) -> Draft:
    from hil_adapters.link.refusals import lacks_law
    from hil_simulators.virtual_rig import connect

    with connect(url) as adapter:
        rig = adapter.device.identity
    if hold and rig.states == rig.inputs == 1 and not rig.laws:
        raise BadInput(f"{lacks_law(rig)} For a table, leave out --hold.")
    name, period = rig.model or "my-rig", _short(rig.period)
    draft = _draft_within(
        name, url, period, rig.state_limits, rig.input_limits, rig.signals, rig.safe_input
    )
    return _falling(draft) if rig.released_by_hand else replace(draft, laws=rig.laws)


def _fmu(file: Path, folder: Path) -> Draft:
    from hil_adapters.plants.fmu import REAL_TYPES, fixed_step, read_model

    model, _ = read_model(file)
    states = [d.variable.derivative for d in model.derivatives if d.variable.derivative]
    inputs = [v for v in model.modelVariables if v.causality == "input" and v.type in REAL_TYPES]
    if not states or not inputs:
        raise BadInput(
            f"{file} declares no {'real input' if states else 'continuous state'}. Export it with "
            "its inputs and states, or use `hil init` alone and name its variables by hand."
        )

    def attribute(variable: object, key: str) -> str:
        """Return an attribute of a variable or of its declared type, or "" if neither has it."""
        declared = getattr(variable, "declaredType", None)
        return str(getattr(variable, key, None) or getattr(declared, key, None) or "")

    limits = [
        [
            (float(attribute(v, "min") or "-inf"), float(attribute(v, "max") or "inf"))
            for v in variables
        ]
        for variables in (states, inputs)
    ]
    step = fixed_step(model) or float(getattr(model.defaultExperiment, "stepSize", None) or 0)
    period = _short(step * math.ceil(UNKNOWN_PERIOD / step - 1e-9)) if step > 0 else UNKNOWN_PERIOD
    signals = [(variable.name, attribute(variable, "unit")) for variable in (*states, *inputs)]
    url = f"fmu:{relative(file, folder)}"
    return _unsure_of_period(_draft_within(file.stem, url, period, limits[0], limits[1], signals))


def _python(rest: str, folder: Path) -> Draft:
    from hil_adapters.plants.control_system import PeriodMismatch
    from hil_adapters.plants.python_file import file_and_name, load_function

    (path, name), period = file_and_name(rest), UNKNOWN_PERIOD
    try:
        info = own_description(load_function(path, name, vectorized=False, period=period))
    except PeriodMismatch as mismatch:
        period = mismatch.dt
        info = own_description(load_function(path, name, vectorized=False, period=period))
    url = f"python:{relative(path, folder)}:{name}"
    states = info.state_limits or [UNKNOWN] * (info.states or 1)
    inputs = info.input_limits or [UNKNOWN] * (info.inputs or 1)
    draft = _draft_within(path.stem, url, info.period or period, states, inputs)
    if info.states is None and info.state_limits is None:
        sizes = (
            f"{name} does not say how many states and inputs it has. Give one [[state]] for "
            "each entry of x, and one [[input]] for each entry of u."
        )
        draft = replace(draft, guesses=[sizes, *draft.guesses])
    if info.restarts and not info.can_place:
        draft = _falling(draft)
    return draft if info.period not in (None, period) else _unsure_of_period(draft)


def _unsure_of_period(draft: Draft) -> Draft:
    guess = "The period is a guess. Choose about a tenth of the plant's time constant."
    return replace(draft, guesses=[guess, *draft.guesses])


def _draft_within(
    name: str,
    url: str,
    period: float,
    state_limits: Limits,
    input_limits: Limits,
    signals: Sequence[tuple[str, str]] = (),
    safe: Sequence[float] = (),
) -> Draft:
    """Return a campaign within a rig's limits. `signals` name its states, then its inputs."""
    n, limits, guesses = len(state_limits), [*state_limits, *input_limits], []
    plain = _numbered("x", n) + _numbered("u", len(input_limits))
    signals = signals or [("", "")] * len(plain)
    names = distinct(given or ours for (given, _), ours in zip(signals, plain, strict=True))
    if names == plain:
        guesses.append("The rig does not name its states and inputs. Rename them, in this order.")
    quantities, unknown = [], []
    for index, (low, high) in enumerate(limits):
        rest = min(max(0.0, low), high)  # the value nearest to zero
        known = (low, high) if -1e15 <= low < high <= 1e15 else None
        if known is None:
            unknown.append(names[index])
            top = min(high, rest + 1) if high > low else low + 1
            ends = _short(max(low, rest - 1)), _short(top)
        elif index < n:
            ends = inward(low + STATE_MARGIN * (high - low), high - STATE_MARGIN * (high - low))
            if rest == 0:  # A rig starts at rest, so that must be in the state domain.
                ends = min(ends[0], 0.0), max(ends[1], 0.0)
        else:
            ends = _short(low), _short(high)
        held = _short(safe[index - n] if safe and index >= n else rest)
        held = min(max(held, ends[0]), ends[1])
        given, unit = signals[index]
        quantities.append(
            Quantity(names[index], unit, ends, safe=held, limits=known, is_named=bool(given))
        )
    if unknown:
        guesses.append(f"The rig gives no limits for {', '.join(unknown)}. Put in the true ranges.")
    if len(unknown) < len(limits):
        guesses.append(
            "The ranges follow the rig's own limits, and experiments go all over them. Narrow "
            "them to what you need, and to what is safe."
        )
    low, high = quantities[0].range
    # With several states, only rest is likely to be a point that the inputs can hold.
    hold = 0.0 if low < 0 < high and n > 1 else (max(low, 0) + high) / 2
    hold = rounded(hold if low < hold < high else (low + high) / 2, high - low)
    return Draft(name, url, period, quantities[:n], quantities[n:], {names[0]: hold}, guesses)


def _numbered(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}{i + 1}" for i in range(count)]


def _short(value: float) -> float:
    """Return the shortest decimal that gives the same float32: 0.3, and not 0.30000001."""
    return float(str(np.float32(value)))
