"""Turns a rig URL into an open adapter, and checks that the rig suits the campaign."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hil.campaign import Campaign, CampaignSource, load_campaign
from hil.campaign.model import IN_PROCESS
from hil.campaign.traits import Feature
from hil.experiments.sampling import blaming
from hil.experiments.units import check_units
from hil.problem import Problem
from hil_adapters.interface.adapter import Adapter, RigInfo
from hil_adapters.interface.errors import BadInput, HilError
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.plants.simulator import SimulatorAdapter

LOG_INFO = RigInfo(identity="log")
_SCHEMES = (*IN_PROCESS, "virtual", "log", "tclab", "text")
_WITH_FILE = ("python", "fmu", "log")


def scheme_of(url: str) -> str:
    """Return what comes before the URL's colon, or "port" for anything that pyserial opens."""
    scheme, colon, rest = url.partition(":")
    if colon and scheme in _SCHEMES:
        return scheme
    if colon and len(scheme) > 1 and scheme.isalpha() and not rest.startswith("//"):
        raise BadInput(
            f"rig.url: '{scheme}:' is not a kind of rig. Use sim:NAME, virtual:NAME, "
            "python:FILE:NAME, fmu:FILE, gym:ID, log:FILE, text:PORT, tclab:PORT, a serial port or "
            "a pyserial URL. An adapter of your own is named by python:FILE:NAME, or passed in "
            "from Python as rig=adapter."
        )
    return "port"


def is_hardware(url: str) -> bool:
    """Return whether the URL alone shows a real rig. A `python:` adapter may be one too."""
    return scheme_of(url) in ("port", "tclab", "text") and url != "tclab:model"


def anchored(url: str) -> str:
    """Return `url` with its file made absolute, if that file is found from the current folder."""
    scheme, _, rest = url.partition(":")
    file = rest.rpartition(":")[0] if scheme == "python" else rest
    if scheme == "log" and not Path(file).is_file():  # It may be A+B, or FILE#SHEET.
        parts = [each.partition("#") for each in rest.split("+")]
        if all(Path(name).is_file() for name, _, _ in parts):
            logs = (f"{Path(name).resolve()}{mark}{sheet}" for name, mark, sheet in parts)
            return "log:" + "+".join(logs)
    if scheme in _WITH_FILE and Path(file).is_file():
        return f"{scheme}:{Path(file).resolve()}{rest[len(file) :]}"
    return url


def on_rig(source: CampaignSource, rig: Adapter | str | None) -> Campaign:
    """Load the campaign, and if `rig` is a URL, put that in place of its own."""
    if not isinstance(rig, Adapter | str | None):
        raise BadInput(f"rig: give a URL or an instance of a hil.Adapter subclass, not {rig!r}.")
    return load_campaign(source, {"rig.url": anchored(rig)} if isinstance(rig, str) else {})


@contextmanager
def open_rig(
    campaign: Campaign,
    own: Adapter | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    sampled: str | None = None,
) -> Iterator[Adapter]:
    """Open the campaign's rig, or the user's `own` adapter, and close it on every exit.

    `sampled` is the identity of the rig that a stored run sampled, if its URL is being used.
    """
    with ExitStack() as stack:
        try:
            rig = stack.enter_context(_opened(campaign, own, workers, cluster))
        except HilError as error:
            if sampled is None or not _needs_own_adapter(campaign.rig.url, sampled):
                raise
            raise BadInput(
                f"This run sampled an adapter that was passed in from Python ({sampled}), and its "
                f"rig.url, {campaign.rig.url}, opens no device. Pass the adapter again from "
                "Python, as in hil.deploy(FOLDER, rig=adapter); hil.run and hil.validate take it "
                "too. Or name it, or a device, with --rig python:FILE:NAME or --rig PORT."
            ) from error
        _check_period_and_units(campaign, rig)
        yield rig


def _check_period_and_units(campaign: Campaign, rig: Adapter) -> None:
    """Check what a device or a built-in plant says of itself beyond its `RigInfo`."""
    if isinstance(rig, SimulatorAdapter):
        check_units(campaign, rig.plant.signals)
        return
    from hil_adapters.link import SerialAdapter
    from hil_adapters.link.refusals import wrong_period

    if isinstance(rig, SerialAdapter):
        identity = rig.device.identity
        if not identity.can_adopt(campaign.rig.period):
            raise wrong_period(campaign.rig.period, identity)
        check_units(campaign, identity.signals)


def _needs_own_adapter(url: str, sampled: str) -> bool:
    """Return whether the rig that was sampled can't have come from `url`, which is only a label."""
    if url.partition(":")[0] in _SCHEMES:
        return False
    return not sampled.startswith("device:")


@contextmanager
def _opened(
    campaign: Campaign, own: Adapter | None, workers: int | None, cluster: str | None
) -> Iterator[Adapter]:
    url, period = campaign.rig.url, campaign.rig.period
    scheme = scheme_of(url) if own is None else ""
    parallel = cluster is not None or workers not in (None, 1)
    if parallel and (isinstance(own, StreamAdapter) or (own is None and scheme not in IN_PROCESS)):
        raise BadInput(
            "--workers and --cluster need a plant that can be copied: sim:, python:, fmu: or gym:. "
            "Leave them out for this rig."
        )
    if scheme == "log":
        raise BadInput(f"{url} is a recording, which can't be driven. Name a rig with --rig.")
    if scheme in ("virtual", "port"):
        from hil_simulators.virtual_rig import connect

        with connect(url, period=period, safe_input=campaign.problem().safe_input) as device:
            yield device
        return
    make = _factory(campaign) if own is None else lambda: own
    if parallel:
        from hil_adapters.parallel.adapter import ParallelAdapter

        if own is not None:
            _warn_if_hardware_is_unstated(own)
        rig: Adapter = ParallelAdapter(make, workers=workers, cluster=cluster)
    else:
        rig = make()
        if own is not None or scheme == "python":
            _warn_if_hardware_is_unstated(rig)
    with _explained(rig) if scheme == "python" else rig as adapter:
        yield adapter


@contextmanager
def _explained(rig: Adapter) -> Iterator[Adapter]:
    """Open and close an adapter from the user's file, whose failures get no traceback."""
    with blaming(rig, "open"):
        rig.open()
    try:
        with blaming(rig, "info"):
            rig.info()
        yield rig
    finally:
        with blaming(rig, "close"):
            rig.close()


def _warn_if_hardware_is_unstated(rig: Adapter) -> None:
    """The default is False, so a real rig whose author forgot to say so would move unasked."""
    owners = [rig, *(kind for kind in type(rig).__mro__ if kind is not Adapter)]
    if not any("moves_hardware" in vars(owner) for owner in owners):
        warnings.warn(
            f"{type(rig).__name__} does not set `moves_hardware`, so hil takes it for a simulator "
            "and drives it without asking. Set `moves_hardware = True` in the class if it is a "
            "real rig, or False to silence this warning.",
            RuntimeWarning,
            stacklevel=1,
        )


def _factory(campaign: Campaign) -> Callable[[], Adapter]:
    rig = campaign.rig
    scheme, _, rest = rig.url.partition(":")
    if scheme == "sim":
        from hil_simulators.catalog import LAB_RIGS, find_plant

        if rest in LAB_RIGS:
            return partial(LAB_RIGS[rest], period=rig.period, seed=campaign.seed)
        return partial(SimulatorAdapter, find_plant(rest), rig.period)
    states, inputs = campaign.state_names, campaign.input_names
    if scheme == "tclab":
        from hil_adapters.plants.tclab import TclabAdapter

        return partial(
            TclabAdapter, rest, period=rig.period, states=states, inputs=inputs, seed=campaign.seed
        )
    if scheme == "text":
        return partial(_text_board, campaign, rest)
    if scheme == "gym":
        from hil_adapters.plants.gym import GymAdapter

        return partial(GymAdapter, rest, period=rig.period)
    if scheme == "fmu":
        from hil_adapters.plants.fmu import FmuAdapter

        file = campaign.folder / rest
        return partial(FmuAdapter, file, period=rig.period, states=states, inputs=inputs)
    from hil_adapters.plants.python_file import file_and_name, load_function

    path, name = file_and_name(rest)
    file = campaign.folder / path
    return partial(load_function, file, name, vectorized=rig.vectorized, period=rig.period)


def python_rig(campaign: Campaign) -> Adapter | None:
    """Return the adapter that a `python:` URL names, not yet open, or None for any other URL."""
    return _factory(campaign)() if scheme_of(campaign.rig.url) == "python" else None


def _text_board(campaign: Campaign, port: str) -> Adapter:
    from hil_adapters.log.files import TextFormat
    from hil_adapters.text.adapter import Settings, TextAdapter
    from hil_adapters.text.command import Command, usual_template

    if not port:
        raise BadInput("rig.url: write it as text:PORT, such as text:/dev/ttyACM0 or text:COM7.")
    rig, log, inputs = campaign.rig, campaign.log, campaign.input_names
    if unknown := set(log.columns) - {*campaign.state_names, *inputs}:
        raise BadInput(f"log.columns: '{min(unknown)}' is no state or input. Correct the name.")
    levels, ranges = campaign.levels(), [channel.continuous for channel in campaign.input]
    command = Command(rig.send or usual_template(inputs, levels, ranges), inputs)
    for index, is_range in enumerate(ranges):
        command.check_digits(index, levels[index], is_range=is_range)
    settings = Settings(
        port=port,
        period=rig.period,
        states=campaign.state_names,
        inputs=inputs,
        safe=campaign.problem().safe_input,
        command=command,
        baud=rig.baud,
        columns=log.columns,
        time=log.counter if log.time is None else log.time,
        form=TextFormat(log.delimiter, log.decimal, log.encoding),
    )
    return TextAdapter(settings)


def info_of(rig: Adapter) -> RigInfo:
    """Return the rig's description. A stream can't be reset, whatever its own `info` says."""
    info = rig.info()
    if not isinstance(rig, StreamAdapter):
        return info
    return replace(info, can_place=False, restarts=type(rig).restart is not StreamAdapter.restart)


def own_description(rig: Adapter) -> RigInfo:
    """Open an adapter from the user's file, and return what it tells of itself. Nothing moves."""
    with _explained(rig):
        info = info_of(rig)
        if isinstance(rig, StreamAdapter) and info.states is None:
            with blaming(rig, "measure"):
                return replace(info, states=np.size(rig.measure()))
    return info


def check_fit(campaign: Campaign, problem: Problem, info: RigInfo) -> None:
    """Refuse a campaign that asks what the rig says it can't do."""
    sizes = ("state", len(campaign.state), info.states), ("input", len(campaign.input), info.inputs)
    for key, ours, theirs in sizes:
        if theirs not in (None, ours):
            raise BadInput(
                f"{key}: the campaign has {ours} and the rig has {theirs}. "
                f"Give one [[{key}]] for each, in the rig's order."
            )
    if info.period is not None and not np.isclose(info.period, problem.period, rtol=1e-6, atol=0):
        raise BadInput(
            f"rig.period: the campaign says {problem.period:g} s and the rig runs at "
            f"{info.period:g} s. Set it to the rig's."
        )
    for state, limits in zip(campaign.state, info.state_limits or (), strict=False):
        _check_limits(f"state.{state.name}.range", state.range, limits)
    for channel, limits in zip(campaign.input, info.input_limits or (), strict=False):
        _check_limits(
            f"input.{channel.name}.{'values' if channel.values else 'range'}",
            list(channel.levels()),
            limits,
        )
        _check_limits(f"input.{channel.name}.safe", [channel.safe], limits)


def check_firmware(problem: Problem, rig: Adapter, *, autostart: bool) -> None:
    """Refuse a device that could not run the controller, before any experiment is made on it."""
    task, periodic = problem.spec.task, bool(problem.grid.periodic)
    if task is not None or periodic or autostart:
        from hil_adapters.link import SerialAdapter
        from hil_adapters.link.refusals import require_turns_and_modes
        from hil_adapters.link.resets import require_autostart

        if isinstance(rig, SerialAdapter):
            modes = 1 if task is None else task.automaton.states
            require_turns_and_modes(rig.device.identity, periodic=periodic, modes=modes)
            if autostart:
                require_autostart(rig.device.identity)


def check_can_loop(campaign: Campaign, rig: Adapter) -> None:
    """Refuse a device whose firmware lacks the law that a moving set-point needs."""
    if Feature.SET_POINTS in campaign.traits.supports:
        from hil_adapters.link import SerialAdapter
        from hil_adapters.link.refusals import lacks_law

        if isinstance(rig, SerialAdapter) and not rig.device.identity.laws:
            raise lacks_law(rig.device.identity)


def _check_limits(key: str, values: list[float], limits: tuple[float, float]) -> None:
    with np.errstate(over="ignore"):
        low, high = np.array(limits, dtype=np.float32)  # A device states them in float32.
    for value in values:
        if not low <= np.float32(value) <= high:
            raise BadInput(
                f"{key}: {value:g} is past the rig's limits, {low:g} to {high:g}. Keep within them."
            )
