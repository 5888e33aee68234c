"""Opening a port: boards that boot, and ports that refuse. See the table in docs/guides/link.md."""

import errno
import os
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial import rfc2217

from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link import SerialAdapter, ports
from hil_adapters.link.device import Patience
from hil_adapters.link.ports import Port, explain_open_error
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import serve
from tests.support.link import (
    Cable,
    assert_clean_run,
    needs_pty,
)


def test_a_board_that_boots_noisily_when_the_port_opens():
    rng, booted = np.random.default_rng(0), time.monotonic() + 0.3

    def deaf(data):
        return data if time.monotonic() > booted else b""

    with serve(BENCH_MOTOR) as url, Cable(url, deaf) as cable:
        noise = [b"optiboot\r\n" + rng.bytes(500)]
        cable.to_host = lambda data: (noise.pop() if noise else b"") + data
        with SerialAdapter(cable.url) as adapter:
            assert adapter.device.counts.repeats > 0
            assert_clean_run(url.rig, adapter)


@needs_pty
def test_closing_a_port_does_not_drop_dtr():
    import termios

    with serve(BENCH_MOTOR, pty=True) as url, serial.Serial(url) as plain:
        settings = termios.tcgetattr(plain.fileno())
        settings[2] |= termios.HUPCL
        termios.tcsetattr(plain.fileno(), termios.TCSANOW, settings)
        Port(url).close()
        assert not termios.tcgetattr(plain.fileno())[2] & termios.HUPCL


def test_on_windows_no_state_of_the_lines_holds_an_esp32_in_reset(monkeypatch):
    class Lines(SimpleNamespace):
        def open(self):
            self.seen = [(self.dtr, self.rts)]

        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if name in ("dtr", "rts") and hasattr(self, "seen"):
                self.seen.append((self.dtr, self.rts))

    lines = Lines(dtr=True, rts=True, fileno=lambda: 0)
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ports, "hold_dtr", lambda descriptor: None)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: lines)
    Port("COM7").raise_dtr()
    assert lines.seen == [(False, False), (True, False), (True, True)]


def test_a_board_that_is_mute_until_dtr_rises(monkeypatch):
    raised = []
    monkeypatch.setattr(Port, "dtr", False)  # As on Windows.
    monkeypatch.setattr(Port, "raise_dtr", lambda port: raised.append(True))
    with (
        serve(BENCH_MOTOR) as url,
        Cable(url, lambda data: data if raised else b"") as cable,
        SerialAdapter(cable.url, patience=Patience(silence=1.5)) as adapter,
    ):
        assert adapter.info().model == "bench-motor"


@pytest.mark.slow
def test_a_boot_loader_that_stays_while_it_hears_bytes(monkeypatch):
    board = SimpleNamespace(reset_at=time.monotonic(), held=False)

    def boot_loader(data):
        board.held |= time.monotonic() - board.reset_at < 0.5
        return b"" if board.held else data

    def restart(port):
        time.sleep(0.1)
        board.reset_at, board.held = time.monotonic(), False

    monkeypatch.setattr(ports.PortFinder, "on_usb", True)
    monkeypatch.setattr(Port, "restart_board", restart)
    with serve(BENCH_MOTOR) as url, Cable(url, boot_loader) as cable:
        board.held = True
        with SerialAdapter(cable.url, patience=Patience(silence=2.0, boot=0.6)) as adapter:
            assert adapter.info().model == "bench-motor"


@needs_pty
def test_missing_busy_and_forbidden_ports_each_have_their_cure(tmp_path, monkeypatch):
    with pytest.raises(RigFault, match=r"There is no port .*Plug the device in"):
        Port(str(tmp_path / "ttyACM0"))
    with serve(BENCH_MOTOR, pty=True) as url:
        with SerialAdapter(url), pytest.raises(RigFault, match=r"open in another program. Close"):
            Port(url)

        def forbidden(*arguments):  # File modes would not stop a test that runs as root.
            raise PermissionError(errno.EACCES, "Permission denied")

        with monkeypatch.context() as patch, pytest.raises(RigFault, match=r"permission.*dialout"):
            patch.setattr(os, "open", forbidden)
            Port(url)
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path):
        with pytest.raises(BadInput, match="not a serial port"):
            Port(str(path))


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", "COM7 is open in another program"),
        ("FileNotFoundError(2, 'The system cannot find it.', None, 2)", "There is no port COM7"),
    ],
)
def test_the_same_in_the_words_of_pyserial_on_windows(cause, words):
    error = serial.SerialException(f"could not open port 'COM7': {cause}")
    assert words in str(explain_open_error("COM7", error))


@pytest.mark.parametrize(
    ("given", "listed"),
    [(r"\\.\COM12", "COM12"), ("com0", "COM0"), ("/dev/tty.usbmodem1", "/dev/cu.usbmodem1")],
)
def test_each_name_of_a_port_keeps_its_usb_identity(monkeypatch, given, listed):
    entries = [ports.PortEntry(name, "", 0x2341, 0x42) for name in (listed, "COM3")]
    monkeypatch.setattr(ports, "list_ports", lambda: entries)
    found = ports.PortFinder(given)
    assert (found.on_usb, found.candidates()) == (True, [listed])


@pytest.mark.parametrize("given", ["COM0", "com7", r"\\.\COM12"])
def test_windows_is_asked_for_a_port_by_its_full_name(monkeypatch, given):
    asked = []

    def refuse(name, *_, **__):
        asked.append(name)
        raise serial.SerialException("FileNotFoundError")

    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ports, "list_ports", list)
    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(RigFault, match="There is no port"):
        Port(given)
    assert asked == ["\\\\.\\" + given.split("\\")[-1]]


def test_urls_that_lead_nowhere():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(RigFault, match="Nothing answers"):
            Port(f"socket://127.0.0.1:{closed.getsockname()[1]}")
    for url in ("sockit://127.0.0.1:1", "socket://127.0.0.1", "socket://127.0.0.1:x"):
        with pytest.raises(BadInput, match="socket://HOST:PORT"):
            Port(url)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's own
def test_a_terminal_server_that_speaks_rfc2217():
    with serve(BENCH_MOTOR) as url, Cable(url) as cable, serial.serial_for_url("loop://") as line:
        managers = []

        def from_host(data):
            if not managers:
                managers.append(rfc2217.PortManager(line, SimpleNamespace(write=cable.give_host)))
            return b"".join(managers[0].filter(data))

        cable.to_device = from_host
        cable.to_host = lambda data: b"".join(managers[0].escape(data))
        with SerialAdapter(cable.url.replace("socket", "rfc2217")) as adapter:
            assert_clean_run(url.rig, adapter)
