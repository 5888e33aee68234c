"""A bad cable, foreign devices, and a small motor to put at the end of them."""

import os
import select
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest

from hil_adapters.image import build_image
from hil_adapters.link import SerialAdapter
from hil_adapters.link.device import Patience
from hil_adapters.link.frames import Parser
from hil_adapters.link.messages import single
from hil_adapters.link.terminals import open_pty
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig, serve_rig

needs_pty = pytest.mark.skipif(os.name != "posix", reason="Windows has no pty")

BRIEF = Patience(silence=0.4, replug=0.4, parting=0.2)
"""For tests in which no answer will ever come."""


def wait_for(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def experiments(count, seed=0):
    """Starts and inputs for the bench motor."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 140, (count, 1)), rng.choice([0.0, 0.3, 6.0], (count, 1))


def assert_true_steps(steps, x, u, period=0.01):
    assert steps.reached.all()
    np.testing.assert_array_equal(steps.start, single(x))
    np.testing.assert_array_equal(
        steps.end, single(BENCH_MOTOR.advance(single(x), single(u), period))
    )


X, U = experiments(300)


def assert_clean_run(rig, adapter, x=X, u=U):
    """The very samples of a sound link, with each motion made once."""
    assert_true_steps(adapter.step(x, u), x, u)
    assert rig.mechanism.motions == len(x)


def thermostat(choice=(1, 0), **changes):
    """An image for the bench motor: 6 V in the lower half of 0 to 140 rad/s, 0 V in the upper."""
    tables = {
        "low": [0.0],
        "high": [140.0],
        "shape": [len(choice)],
        "inputs": np.array([[0.0], [6.0]]),
        "safe_input": np.zeros(1),
        "period": 0.01,
        "model": BENCH_MOTOR.name,
        "choice": np.array(choice),
    }
    return build_image(**(tables | changes))


class Noise:
    """Corrupts, drops or doubles one byte in `every`, each in turn."""

    def __init__(self, seed, every=1000):
        self._rng, self._every = np.random.default_rng(seed), every
        self.hits = 0

    def __call__(self, data):
        out = bytearray(data)
        for at in np.flatnonzero(self._rng.random(len(data)) < 1 / self._every)[::-1]:
            byte, other = out[at], out[at] ^ int(self._rng.integers(1, 256))
            out[at : at + 1] = bytes([[other], [], [byte, byte]][self.hits % 3])
            self.hits += 1
        return bytes(out)


class OnFrame:
    """Calls `action` at the `nth` distinct frame of a kind, which is then lost."""

    def __init__(self, kind, nth, action=lambda: None):
        self._kind, self._nth, self.action = kind, nth, action
        self._parser, self._seen = Parser(), set()
        self.fired = False

    def __call__(self, data):
        self._seen |= {frame.seq for frame in self._parser.feed(data) if frame.kind == self._kind}
        if self.fired or len(self._seen) < self._nth:
            return data
        self.fired = True
        self.action()
        return b""


class Cable:
    """Lies between a host and the device at a socket URL, or with None, stands for a device.

    `to_device` and `to_host` map the bytes that pass. With no device, `to_device` gives the answer.
    """

    def __init__(self, device, to_device=bytes, to_host=bytes, pty=False):
        self.to_device, self.to_host = to_device, to_host
        self._device = self._listener = self._host = self._pty = None
        self._is_pty, self._back_at, self._done = pty, None, False
        if device is not None:
            self._device = socket.create_connection(("127.0.0.1", int(device.rpartition(":")[2])))
            self._device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if pty:
            self._new_pty()
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exc_info):
        self._done = True
        self._thread.join()
        self._hang_up()
        for end in (self._device, self._listener):
            if end is not None:
                end.close()

    @property
    def plugged(self):
        return self._back_at is None

    def unplug(self, seconds):
        """A pty comes back under another name."""
        self._back_at = time.monotonic() + seconds

    def _new_pty(self):
        old, (*self._pty, self.url) = self._pty, open_pty()
        self._host = os.fdopen(self._pty[0], "r+b", buffering=0)
        if old:
            os.close(old[1])  # Held until now, so that the name could not be given out again.

    def _hang_up(self):
        if self._host is not None:
            self._host.close()
            self._host = None
        if self._done and self._pty:
            os.close(self._pty[1])

    def give_host(self, data):
        if data and self._host is not None and self.plugged:
            with suppress(OSError):
                (self._host.write if self._is_pty else self._host.sendall)(data)

    def _run(self):
        while not self._done:
            if not self.plugged:
                self._hang_up()
                if time.monotonic() >= self._back_at:
                    if self._is_pty:
                        self._new_pty()
                    self._back_at = None
            ends = [end for end in (self._listener, self._device, self._host) if end is not None]
            for end in select.select(ends, [], [], 0.005)[0][:1]:
                self._serve(end)

    def _serve(self, end):
        if end is self._listener:
            self._hang_up()
            self._host = end.accept()[0]
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return
        data = b""
        with suppress(OSError):
            data = end.recv(1 << 16) if isinstance(end, socket.socket) else end.read(1 << 16)
        if end is self._device:
            self._done |= not data
            self.give_host(self.to_host(data))
        elif not data:
            self._hang_up()
        elif self._device is None:
            self.give_host(self.to_device(data))
        else:
            self._device.sendall(self.to_device(data))


@contextmanager
def bench(rig=None, *, patience=None, safe_input=None, pty=False, **options):
    """A bench motor, a cable that is sound until a test spoils it, and an open adapter."""
    rig = rig or VirtualRig(BENCH_MOTOR, **options)
    with ExitStack() as stack:
        cable = stack.enter_context(Cable(stack.enter_context(serve_rig(rig)), pty=pty))
        adapter = SerialAdapter(cable.url, patience=patience, safe_input=safe_input)
        yield rig, cable, stack.enter_context(adapter)
