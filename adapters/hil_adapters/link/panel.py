"""A device's set-points and gains, by name: for `hil set`, the monitor's keys and `hil.connect`."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

from hil_adapters.interface.errors import BadInput
from hil_adapters.link.device import Device
from hil_adapters.link.messages import Mode, single
from hil_adapters.link.settings import (
    Parameter,
    not_running,
    read_parameters,
    runs_shield,
    write_parameter,
)
from hil_adapters.link.status import SetPoint

_NEW_CAMPAIGN = "run the campaign that `hil init --rig URL --hold NAME=VALUE` writes"


class Panel:
    """Shows and changes the settings of a feedback law, or of the controller behind a shield.

    A set-point has the name of its state, which `states` gives.
    """

    def __init__(self, device: Device, states: Sequence[str]) -> None:
        self._device, self._states = device, states
        self._settings: Sequence[SetPoint | Parameter] = []
        self.refresh()

    def refresh(self) -> None:
        """Read the settings again, since a reset may have changed them."""
        self._settings = self._device.set_points()
        if not self._settings and self._device.identity.shields:
            self._settings = read_parameters(self._device)

    @property
    def held(self) -> tuple[str, ...]:
        """The states whose set-points a feedback law holds. It is empty for any other image."""
        return tuple(self._name(each) for each in self._settings if isinstance(each, SetPoint))

    @property
    def set_points(self) -> list[SetPoint]:
        """The set-points. One behind a shield has no band, and its state's limits as its own."""
        limits = self._device.identity.state_limits
        found = []
        for each in self._settings:
            if isinstance(each, SetPoint):
                found.append(each)
            elif each.state is not None:
                found.append(SetPoint(each.value, each.state, *limits[each.state], 0.0, 0))
        return found

    @property
    def gains(self) -> list[str]:
        """The other settings of the controller behind a shield, each as "kp = 0.1"."""
        return [self._described(each) for each in self._settings if each.state is None]

    def change(self, changes: Mapping[str, float]) -> None:
        """Change the settings of a running controller. If one is refused, none is changed."""
        if not changes:
            return
        self._require_movable()
        numbered = {self._number(name): value for name, value in changes.items()}
        for number, value in numbered.items():
            self._require_allowed(self._settings[number], value)
        for number, value in numbered.items():
            self._write(number, float(value))

    def describe(self) -> str:
        """Return the settings as text, with each set-point's band and limits if it has them."""
        if self._settings:
            return ", ".join(map(self._described, self._settings))
        if not self._device.identity.shields:
            raise self._old_firmware()
        return "It has no settings."

    def reset_note(self) -> str:
        """Warn that autostart would undo a change. It is "" if a reset would end the controller."""
        if not self._device.status().autostart:
            return ""
        if self.held:
            return (
                "After a reset, autostart goes back to the campaign's own set-point. To keep the "
                "rig still, use `hil stop`."
            )
        return "After a reset, autostart goes back to the sketch's own set-point and gains."

    def _name(self, setting: SetPoint | Parameter) -> str:
        if isinstance(setting, SetPoint):
            return self._states[setting.state]
        return setting.name if setting.state is None else self._states[setting.state]

    def _described(self, setting: SetPoint | Parameter) -> str:
        value = "not set" if math.isnan(setting.value) else f"{setting.value:.6g}"
        text = f"{self._name(setting)} = {value}"
        if not isinstance(setting, SetPoint):
            return text
        band = f"band ± {band_text(setting.band)}; " if setting.band else ""
        return f"{text} ({band}it can be set {_limits(setting)})"

    def _number(self, name: str) -> int:
        names = [self._name(setting) for setting in self._settings]
        if name in names:
            return names.index(name)
        # A set-point also answers to what `hil init` calls a state that has no name: x, or x1.
        for number, setting in enumerate(self._settings):
            if setting.state is not None and name == f"x{setting.state + 1}":
                return number
            if setting.state is not None and name == "x" and len(self._states) == 1:
                return number
        has = ", ".join(names) or "none: its firmware needs hil_port_setting"
        raise BadInput(
            f"{self._device.identity.label} has no setting {name!r}, so nothing was changed. It "
            f"has {has}. Pass --campaign to use the campaign's names for states."
        )

    def _require_movable(self) -> None:
        rig = self._device.identity
        if not (rig.shields or rig.laws):
            raise self._old_firmware()
        if self._device.status().mode != Mode.RUNNING:
            raise not_running(rig)
        if self.held or runs_shield(self._device):
            return
        flash = "" if rig.laws else "flash the firmware that `hil firmware` writes, and "
        raise BadInput(
            f"{rig.label} runs a plain table, whose set-point is fixed. For one that moves, "
            f"{flash}{_NEW_CAMPAIGN}. Or run this one with deploy.shield = true and a spec.stay."
        )

    def _old_firmware(self) -> BadInput:
        return BadInput(
            f"A set-point that moves needs newer firmware than {self._device.identity.label} has. "
            "Flash the firmware that `hil firmware` writes, with HIL_LAW or HIL_SHIELD in its rig, "
            f"and {_NEW_CAMPAIGN}."
        )

    def _require_allowed(self, setting: SetPoint | Parameter, value: object) -> None:
        name = self._name(setting)
        if not isinstance(value, Real) or not math.isfinite(single(float(value))):
            raise BadInput(f"{name} must be a finite number, not {value!r}. Nothing was changed.")
        if not isinstance(setting, SetPoint):
            return
        low, wanted, high = single([setting.low, float(value), setting.high])
        if not low <= wanted <= high:
            raise BadInput(
                f"{name} = {float(value):g} is out of this controller's reach, so the set-point "
                f"stays at {setting.value:.6g}. Choose one {_limits(setting)}, or widen the "
                "campaign's ranges and run it again."
            )

    def _write(self, number: int, value: float) -> None:
        settings = list(self._settings)
        if self.held:
            settings[number] = self._device.move_set_point(number, value)
        else:
            settings[number] = write_parameter(self._device, number, value)
        self._settings = settings


def band_text(band: float) -> str:
    """Return a band with three digits, and never narrower than it is."""
    if not 0 < band < math.inf:
        return f"{band:g}"
    unit = 10.0 ** (math.floor(math.log10(band)) - 2)
    return f"{math.ceil(round(band / unit, 4)) * unit:.6g}"


def _limits(set_point: SetPoint) -> str:
    """Return a set-point's limits as text, rounded inwards so that both ends can be typed in."""
    low, high = set_point.low, set_point.high
    if 0 < high - low < math.inf:
        unit = 10.0 ** math.floor(math.log10((high - low) / 200))
        low, high = math.ceil(round(low / unit, 9)) * unit, math.floor(round(high / unit, 9)) * unit
    return f"from {low:.9g} to {high:.9g}"
