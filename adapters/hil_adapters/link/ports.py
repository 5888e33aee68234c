"""Opens a port through pyserial, and hides the differences between systems."""

import contextlib
import errno
import os
import re
import select
import socket
import sys
import time
from dataclasses import dataclass

import serial
from serial.tools import list_ports as system_ports

from hil_adapters.interface.errors import BadInput, HilError, RigFault
from hil_adapters.link.terminals import TERMINAL_ERRORS, hold_dtr

BAUD = 115200
_READ_SLICE = 0.005  # seconds that one read may block, where there is nothing to select on
_WRITE_TIMEOUT = 0.1
_DTR_PULSE = 0.1
_WINDOWS_DEVICES = "\\\\.\\"
_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, *TERMINAL_ERRORS)
_OPEN_ERRORS: tuple[type[Exception], ...] = (ValueError, TypeError, *_PORT_ERRORS)


class PortLost(RigFault):
    """An open port stopped working: the cable, the bridge or the server is gone."""


@dataclass(frozen=True)
class PortEntry:
    """A serial port of this computer. The USB fields are None for other kinds."""

    name: str
    description: str
    vendor_id: int | None = None
    product_id: int | None = None
    serial_number: str | None = None

    @property
    def usb_identity(self) -> tuple[int, int | None, str | None] | None:
        if self.vendor_id is None:
            return None
        return self.vendor_id, self.product_id, self.serial_number


def list_ports() -> list[PortEntry]:
    """This computer's serial ports, USB ones first. None is opened."""
    entries = [
        PortEntry(
            port.device,
            "" if port.description == "n/a" else port.description,
            port.vid,
            port.pid,
            port.serial_number,
        )
        for port in sorted(system_ports.comports())
    ]
    return sorted(entries, key=lambda entry: entry.vendor_id is None)


def _listed_name(url: str) -> str:
    """Return the name that `list_ports` gives this port. macOS and Windows have two for each."""
    return re.sub(r"^/dev/tty\.", "/dev/cu.", url.removeprefix(_WINDOWS_DEVICES)).casefold()


def _system_name(url: str) -> str:
    """Return the name to open. Windows knows only COM1 to COM9 by their short names."""
    short = sys.platform == "win32" and re.fullmatch(r"(?i)COM\d+", url)
    return _WINDOWS_DEVICES + url if short else url


class PortFinder:
    """Lists the names under which a port may come back after its cable was pulled."""

    def __init__(self, url: str) -> None:
        self._url = url
        entries = [] if "://" in url else list_ports()
        names = {_listed_name(url), _listed_name(os.path.realpath(url))}
        self._usb = next((e.usb_identity for e in entries if e.name.casefold() in names), None)
        # Cheap bridges have no serial number, so twins that were there all along are ruled out.
        self._others = {e.name for e in entries if e.name.casefold() not in names}

    @property
    def on_usb(self) -> bool:
        return self._usb is not None

    def candidates(self) -> list[str]:
        if self._usb is None:
            return [self._url]
        return [
            entry.name
            for entry in list_ports()
            if entry.usb_identity == self._usb and entry.name not in self._others
        ]


class Port:
    """An open port. Each call returns promptly, and raises only `PortLost`."""

    def __init__(self, url: str, baud: int = BAUD) -> None:
        self.url, self.baud = url, baud
        try:
            self._serial = serial.serial_for_url(_system_name(url), baud, do_not_open=True)
            self._serial.exclusive = True
            self._selectable = url.lower().startswith("socket://") or (
                os.name == "posix" and "://" not in url
            )
            self._serial.timeout = 0 if self._selectable else _READ_SLICE
            if not url.lower().startswith("rfc2217://"):  # which rejects a write timeout
                self._serial.write_timeout = _WRITE_TIMEOUT
            if sys.platform == "win32" and "://" not in url:
                # A rising DTR would reset an Arduino, and RTS alone holds an ESP32 in reset.
                self._serial.dtr = self._serial.rts = False
            self._serial.open()
        except _OPEN_ERRORS as error:
            raise explain_open_error(url, error) from error
        # pyserial has no public way to its socket.
        self._socket: socket.socket | None = getattr(self._serial, "_socket", None)
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif self._selectable:
            hold_dtr(self._serial.fileno())

    @property
    def dtr(self) -> bool:
        return bool(self._serial.dtr)

    def raise_dtr(self) -> None:
        """Boards with USB on the chip send nothing until DTR is up."""
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.dtr = True
            # With DTR alone, an ESP32 would wait in its boot loader after the next reset.
            self._serial.rts = True

    def set_baud(self, baud: int) -> bool:
        """Change the baud rate, and return whether this port has one and takes that."""
        if self.url.lower().startswith("socket://"):
            return False
        try:
            self._serial.baudrate = self.baud = baud
        except _OPEN_ERRORS:
            return False
        return True

    def restart_board(self) -> None:
        """Pulse DTR, which resets an Arduino or an ESP32."""
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.dtr = False
        time.sleep(_DTR_PULSE)
        self.raise_dtr()

    def read(self, timeout: float) -> bytes:
        """Return the bytes that have arrived, waiting up to about `timeout` s for the first."""
        self._require_open()
        try:
            if not self._selectable:
                return self._serial.read(max(1, self._serial.in_waiting))
            if select.select([self._serial.fileno()], [], [], max(timeout, 0))[0]:
                return self._serial.read(1 << 16)
        except _PORT_ERRORS as error:
            raise PortLost(f"{self.url} went away ({error}).") from error
        return b""

    def write(self, data: bytes) -> None:
        self._require_open()
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            pass  # Some bytes may have gone out. It is one more damaged frame, and is sent again.
        except _PORT_ERRORS as error:
            raise PortLost(f"{self.url} went away ({error}).") from error

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            if self._socket is not None and self._selectable:
                self._serial.is_open = False  # pyserial's own close would sleep for 0.3 s.
                self._socket.close()
            else:
                self._serial.close()

    def _require_open(self) -> None:
        if not self._serial.is_open:
            raise PortLost(f"{self.url} is closed.")


def explain_open_error(url: str, error: Exception) -> HilError:
    """Return an error that gives the cause and the cure, since pyserial words them all alike."""
    number, text = getattr(error, "errno", None), str(error)
    if "://" in url:
        if isinstance(error.__context__, OSError) and not isinstance(
            error.__context__, serial.SerialException
        ):
            return RigFault(
                f"Nothing answers at {url} ({error.__context__}). "
                "Start the rig or its server, and check the address."
            )
        return BadInput(
            f"{url} can't be opened as a serial URL ({text}). "
            "Write it like socket://HOST:PORT or rfc2217://HOST:PORT."
        )
    # Windows gives no number, only the repr of its error, and denies access to a busy port.
    if number in (errno.EBUSY, errno.EAGAIN) or (number is None and "PermissionError" in text):
        return RigFault(
            f"{url} is open in another program. Close the Arduino serial monitor, "
            "or the other hil, and try again. If that is `hil monitor`, pressing s in it stops "
            "the device."
        )
    if number in (errno.EACCES, errno.EPERM):
        return RigFault(
            f"You have no permission to open {url}. On Linux, join the port's group "
            "(`sudo usermod -aG dialout $USER`, or uucp on Arch), then log in again."
        )
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        present = ", ".join(entry.name for entry in list_ports() if entry.usb_identity)
        hint = f"USB ports now present: {present}." if present else "`hil ports` lists the ports."
        return RigFault(f"There is no port {url}. Plug the device in, or correct the name. {hint}")
    if number == errno.EISDIR or "Could not configure port" in text:
        return BadInput(f"{url} is not a serial port. `hil ports` lists the ports.")
    return RigFault(f"{url} can't be opened ({text}). Unplug the device, plug it in and try again.")
