"""Puts a virtual rig on a loopback socket or a pty, and connects to rigs by URL."""

import os
import select
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.link import SerialAdapter
from hil_adapters.link.frames import Frame, Parser
from hil_adapters.link.terminals import open_pty
from hil_adapters.plants.simulator import Plant
from hil_simulators.catalog import find_mechanism
from hil_simulators.virtual_rig.firmware import VirtualRig

_READ_SIZE = 1 << 16
_NO_DEVICE = ("sim", "python", "log", "control", "fmu", "gym")


class RigUrl(str):
    """The URL of a rig that is being served. `rig` is the device behind it."""

    rig: VirtualRig


class _Line:
    """One host's connection. Like a UART, it drops what the other end has no room for."""

    def __init__(
        self, rig: VirtualRig, read: Callable[[int], bytes], write: Callable[[bytes], int]
    ) -> None:
        self._rig, self._read, self._write = rig, read, write
        self._parser = Parser(rig.identity.window)

    def pump(self) -> bool:
        """Hand the device what has come. False once the host has hung up."""
        try:
            data = self._read(_READ_SIZE)
        except BlockingIOError:
            return True
        except OSError:
            return False
        for frame in self._parser.feed(data):
            self._rig.handle(frame, self._send)
        return bool(data)

    def _send(self, frame: Frame) -> None:
        with suppress(OSError):
            self._write(frame.encode())


def _serve_sockets(rig: VirtualRig, listener: socket.socket, stopped: socket.socket) -> None:
    lines: dict[socket.socket, _Line] = {}
    try:
        while stopped not in (ready := select.select([stopped, listener, *lines], [], [])[0]):
            for source in ready:
                if source is listener:
                    with suppress(OSError):
                        host, _ = listener.accept()
                        host.setblocking(False)
                        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        lines[host] = _Line(rig, host.recv, host.send)
                elif not lines[source].pump():
                    del lines[source]
                    source.close()
    finally:
        for host in lines:
            host.close()


def _serve_pty(rig: VirtualRig, pty: int, stopped: socket.socket) -> None:
    line = _Line(rig, lambda size: os.read(pty, size), lambda data: os.write(pty, data))
    while select.select([stopped.fileno(), pty], [], [])[0] == [pty] and line.pump():
        pass


@contextmanager
def serve_rig(rig: VirtualRig, *, pty: bool = False, port: int = 0) -> Iterator[RigUrl]:
    """Serve `rig` from a thread, and switch it off at the end. `port` 0 takes a free one."""
    with ExitStack() as stack:
        try:
            stopper, stopped = map(stack.enter_context, socket.socketpair())  # It ends the thread.
            if pty:
                # The host's end is held open here too, or the pty would die with its first host.
                device_end, host_end, name = open_pty()
                stack.callback(os.close, device_end)
                stack.callback(os.close, host_end)
                thread = threading.Thread(target=_serve_pty, args=(rig, device_end, stopped))
            else:
                listener = stack.enter_context(_loopback(port))
                name = f"socket://127.0.0.1:{listener.getsockname()[1]}"
                thread = threading.Thread(target=_serve_sockets, args=(rig, listener, stopped))
            thread.daemon = True
            thread.start()
            stack.callback(thread.join)
            stack.callback(stopper.close)
            url = RigUrl(name)
            url.rig = rig
            yield url
        finally:
            rig.power_off()


def _loopback(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise BadInput(f"TCP port {port} can't be served ({error}). Choose another.") from error


@contextmanager
def serve(plant: Plant, period: float | None = None, *, pty: bool = False) -> Iterator[RigUrl]:
    """Serve `plant` as a device. With no `period` it adopts whichever the host asks for."""
    with serve_rig(VirtualRig(plant, period), pty=pty) as url:
        yield url


@contextmanager
def connect(
    url: str,
    *,
    period: float | None = None,
    safe_input: Floats | None = None,
    placement: float = 0.0,
) -> Iterator[SerialAdapter]:
    """Open an adapter for `virtual:NAME`, or for any port or URL that pyserial opens.

    `placement` is as for `VirtualRig`, and means nothing to a real one.
    """
    scheme, colon, name = url.partition(":")
    if colon and scheme == "text":
        raise BadInput(
            f"This is for a device with hil's firmware, and {url} runs its own sketch. `hil deploy "
            "DIR --live` runs and shows a controller for it. If hil was killed and left the rig "
            "running, reset the board or cut its power."
        )
    if colon and scheme in _NO_DEVICE:
        raise BadInput(f"{url} is not a device. Give a serial port, or virtual:NAME.")
    virtual = bool(colon) and scheme == "virtual"
    with ExitStack() as stack:
        if virtual:
            rig = VirtualRig(find_mechanism(name, period), period, placement=placement)
            url = stack.enter_context(serve_rig(rig))
        yield stack.enter_context(
            SerialAdapter(url, period=period, safe_input=safe_input, moves_hardware=not virtual)
        )
