"""Commands that talk to a device and need no run folder."""

import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonOption, PortArgument, YesOption, ask, parse_values, print_json
from hil_adapters.interface.errors import BadInput, RigFault

if TYPE_CHECKING:
    from hil_adapters.conformance import Finding

_CampaignOption = Annotated[
    str | None,
    typer.Option("--campaign", metavar="CAMPAIGN", help="Use this campaign's names and ranges."),
]


def register(app: typer.Typer) -> None:
    app.command()(ports)
    app.command()(doctor)
    app.command()(conformance)
    app.command()(monitor)
    app.command("set")(set_values)
    app.command()(stop)
    app.command("virtual-rig")(virtual_rig)


def ports(json: JsonOption = False) -> None:
    """List the serial ports, with their USB identity. None is opened."""
    from hil.cli.device_views import columns
    from hil_adapters.link.ports import list_ports

    entries = list_ports()
    if json:
        print_json([asdict(entry) for entry in entries])
    elif not entries:
        print("No serial ports. Plug the device in; some cables carry power only.")
    else:
        rows = [
            (
                entry.name,
                "-" if entry.vendor_id is None else f"{entry.vendor_id:04x}:{entry.product_id:04x}",
                entry.serial_number or "-",
                entry.description,
            )
            for entry in entries
        ]
        print(columns([("port", "USB id", "serial number", "description"), *rows]))


def doctor(
    port: PortArgument,
    campaign: _CampaignOption = None,
    link_only: Annotated[bool, typer.Option("--link-only", help="Test only the link.")] = False,
    yes: YesOption = False,
) -> None:
    """Test the link, measure the rig's repeatability, and suggest a bound on its noise."""
    from hil.cli import device_views as views
    from hil.cli.common import progress_bars
    from hil.deployment.device_setup import DeviceSetup
    from hil_adapters.link.doctor import check_link, check_rig
    from hil_adapters.link.interference import check_interference, plan_drives, require_quiet
    from hil_simulators.virtual_rig import connect

    setup = DeviceSetup(campaign)
    with connect(port, period=setup.period, safe_input=setup.safe_input) as rig:
        identity = rig.device.identity
        names = setup.names(identity)
        print(views.describe_device(identity, rig.device.status(), names))
        print(views.describe_link(check_link(rig.device)), flush=True)
        if link_only or not identity.can_place:
            return
        starts, inputs = setup.trials(identity)
        drives = plan_drives(identity, inputs)
        if rig.moves_hardware and not yes:
            status = rig.device.status()
            _confirm(views.announce_trials(identity, status, names, starts, inputs, drives))
        if rig.moves_hardware:
            interference = check_interference(rig, drives, starts, setup.turns)
            print(views.describe_interference(interference, names), flush=True)
            require_quiet(interference, names.states)
        with progress_bars() as progress:
            health = check_rig(
                rig, starts, inputs, lambda *done: progress("doctor", *done), setup.turns
            )
    print(views.describe_rig(health, names))
    if health.noise is None:
        raise RigFault(
            "Too few starts were reached to measure the rig. Check the motor's supply and wiring, "
            "and the sensor's direction; or pass --campaign with ranges that it can reach."
        )


def conformance(port: PortArgument, yes: YesOption = False, json: JsonOption = False) -> None:
    """Test a device's firmware against the wire protocol. It replaces the stored controller."""
    from hil_adapters.conformance import check
    from hil_simulators.virtual_rig import connect

    def show(finding: "Finding") -> None:
        word = "ok" if finding.passed else "FAIL"
        if finding.skipped:
            word = "skip"
        if not json:
            print(f"{word:4}  {finding.rule:16}  {finding.detail}", flush=True)

    # A virtual rig is made to take time, or the rules on BUSY and the watchdog could not be tried.
    with connect(port, placement=0.001) as rig:
        if rig.moves_hardware and not yes:
            _confirm(
                f"This moves {rig.device.identity.label} near the middle of its limits, stops any "
                "controller and replaces the stored one. It also asks for starts and inputs just "
                "past the limits, which faulty firmware would apply."
            )
        findings = check(rig.device, report=show)
    failed = [finding.rule for finding in findings if not finding.passed]
    if json:
        print_json([asdict(finding) for finding in findings])
    if failed:
        raise RigFault(f"The firmware fails {', '.join(failed)}. See firmware_protocol.md.")
    if not json:
        skipped = sum(finding.skipped for finding in findings)
        print(f"The firmware conforms: {len(findings) - skipped} rules kept, {skipped} not tried.")


def monitor(
    port: PortArgument,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Record each tick seen to a new file.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="End after this long. Default: at q.")
    ] = None,
    campaign: _CampaignOption = None,
) -> None:
    """Watch a device live. The keys + and - move its set-point, s stops it, and q quits."""
    from hil.cli.monitor import watch
    from hil.deployment.device_setup import DeviceSetup
    from hil_simulators.virtual_rig import connect

    if seconds is not None and not seconds > 0:
        raise BadInput(f"--seconds must be more than 0, not {seconds:g}.")
    setup = DeviceSetup(campaign)
    with connect(port) as rig:
        watch(rig.device, setup, csv, seconds)


def set_values(
    port: PortArgument,
    changes: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="As in speed=80. With none, only list."),
    ] = None,
    campaign: _CampaignOption = None,
) -> None:
    """Move a running controller's set-point, or change the gains behind a shield."""
    from hil.deployment.device_setup import DeviceSetup
    from hil_adapters.link.panel import Panel
    from hil_simulators.virtual_rig import connect

    wanted, setup = parse_values(changes or []), DeviceSetup(campaign)
    with connect(port) as rig:
        panel = Panel(rig.device, setup.names(rig.device.identity).states)
        panel.change(wanted)
        print(panel.describe())
        if wanted and (note := panel.reset_note()):
            print(note)


def stop(port: PortArgument) -> None:
    """Stop a device. Its safe input applies, and autostart is turned off."""
    from hil.cli.device_views import activity, cure, has_faulted
    from hil_simulators.virtual_rig import connect

    with connect(port) as rig:
        rig.stop()
        status = rig.device.status()
        print(f"Stopped {rig.device.identity.label}. Input: {status.input.tolist()}.")
        if has_faulted(status):
            print(f"Before that: {activity(status)}. {cure(status)}".rstrip())


def virtual_rig(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in plant.")],
    pty: Annotated[bool, typer.Option("--pty", help="Serve a pty, not a socket.")] = False,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The TCP port. Default: a free one.")
    ] = 0,
    placement: Annotated[
        float,
        typer.Option(metavar="S", help="Take this long to reach a start, and step in real time."),
    ] = 0.0,
) -> None:
    """Simulate a device with a built-in plant, and print its port. Ctrl-C ends it."""
    from hil_simulators.catalog import find_mechanism
    from hil_simulators.virtual_rig import VirtualRig, serve_rig

    if pty and port:
        raise BadInput("A pty has no TCP port. Give --pty or --port, not both.")
    rig = VirtualRig(find_mechanism(name), placement=placement)
    with serve_rig(rig, pty=pty, port=port) as url, suppress(KeyboardInterrupt):
        print(url, flush=True)
        while True:
            time.sleep(3600)


def _confirm(what: str) -> None:
    if not ask(what):
        raise BadInput("Nothing has moved.")
