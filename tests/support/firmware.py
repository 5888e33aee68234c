"""Builds and drives the C firmware: in process on a scripted port, and on emulated chips."""

import ctypes
import functools
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from hil_adapters.image import Channel, Executor, Image, build_image, build_shield
from hil_adapters.interface.trace import Outcome
from hil_adapters.link.frames import Frame, Parser
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import RUN_HEAD, U32, Refused, Request, pack_floats
from hil_adapters.link.status import Status
from hil_adapters.link.telemetry import Telemetry
from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import missing_tools

TEST_C = Path(__file__).parents[1] / "firmware" / "c"
CORE = sorted((ROOT / "core").glob("*.c"))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{ROOT / 'core'}"]
ARM = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-ffreestanding"]


@functools.cache
def rp2040js():
    """The folder in which .ci/toolchains puts that emulator, or None if it is not there."""
    if not shutil.which("npm"):
        return None
    root = subprocess.check_output(["npm", "root", "--global"], encoding="utf-8").strip()
    return root if Path(root, "rp2040js").is_dir() else None


def need(*tools, bench=False):
    """Skip where a toolchain is absent. CI installs them all, so there that is a failure."""

    def found(tool):
        return rp2040js() if tool == "rp2040js" else shutil.which(tool)

    missing = [tool for tool in tools if not found(tool)]
    missing += missing_tools() if bench else ["a POSIX system"] * (sys.platform == "win32")
    if missing:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"needs {', '.join(missing)}; .ci/toolchains installs them on Debian")


@contextmanager
def serving(*command):
    """Run a program that names its port in its first line, and give that port."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield re.search(r"(/dev|socket:/)/\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def qemu(elf):
    options = "-M netduinoplus2 -display none -monitor none -serial pty -kernel"
    return serving("qemu-system-arm", *options.split(), elf)


def pico(elf):
    script, program = elf.with_name("emulate.cjs"), elf.with_suffix(".bin")
    return serving("env", f"NODE_PATH={rp2040js()}", "node", script, program)


def thermostat(low=-100.0, high=100.0, cells=20, drive=6.0, **changes):
    """An image for one state: `drive` in the lower half of the range, and 0 in the upper."""
    tables = {
        "low": [low],
        "high": [high],
        "shape": (cells,),
        "inputs": np.array([[drive], [0.0]]),
        "safe_input": np.array([0.0]),
        "period": 0.01,
        "model": "",
        "choice": np.arange(cells) * 2 // cells,
    }
    return build_image(**tables | changes)


def speed_limiter(points=(-10, 0, 10)):
    """A shield for one state, which allows no positive drive from 100 up."""
    allowed, none = np.array([[1, 1], [1, 1], [1, 0]], dtype=bool), np.zeros(3, dtype=bool)
    rig = {"safe_input": np.zeros(1), "period": 0.01, "model": ""}
    sets = {"channels": [Channel(np.array(points), True)], "allowed": allowed}
    return build_shield(
        low=[-300], high=[300], shape=(3,), recovers=none, targets=none, **rig, **sets
    )


def patrol(period=0.01):
    """Up to 80 under a drive of 6, then down to 40 under none, and so on: two modes."""
    speed = np.arange(-100, 200, 10)[:, None]
    next_mode = np.where(speed >= 80, 1, np.where(speed < 40, 0, [0, 1]))
    return thermostat(-100, 200, 30, period=period, choice=next_mode.ravel(), next_mode=next_mode)


def sawtooth(period=0.01):
    """The speed as a periodic state: a drive of 6 in the lower half of each 50, and else 5."""
    return thermostat(0, 50, 10, period=period, inputs=np.array([[6.0], [5.0]]), periodic=[0])


def check_runs_as_python(rig, image, ticks):
    """The device's own closed loop, tick by tick. Gives how often the input changed."""
    trace = rig.deploy(image, start=None, ticks=ticks)
    assert trace.ticks.tolist() == list(range(ticks))
    made = list(map(decision, trace.outcomes, trace.values, trace.inputs))
    assert made == decisions(image, trace.states)
    assert (trace.outcomes == Outcome.OK).all()
    return np.count_nonzero(np.diff(trace.inputs[:, 0]))


def decisions(blob, states):
    """What Python decides: outcome, W as bits (any NaN alike) and input. A fault resets it.

    For a shield each state is followed by the wanted input, whose first value stands for W.
    For a law it may be followed by the set-points.
    """
    executor, made = Executor(Image.from_bytes(blob)), []
    for x, wanted in zip(*np.hsplit(np.array(states), [executor.image.states]), strict=True):
        if executor.image.law is not None and len(wanted):
            executor.set(wanted)
            wanted = wanted[:0]
        tick = executor.tick(x, wanted.tolist())
        made.append(decision(tick.outcome, wanted[0] if len(wanted) else tick.value, tick.input))
        if tick.outcome == Outcome.FAULT:
            executor.reset()
    return made


def decision(outcome, value, u):
    return Outcome(outcome), float(value).hex(), pack_floats(u)


class ScriptedDevice:
    """The C core on tests/firmware/c/scripted_port.c. One request takes `ANSWER_MS`."""

    ANSWER_MS = 4

    def __init__(self, library, states=1, inputs=1, storage=1024, lasts=True, table=None):
        self.c = library
        self._model, self._table = b"motor", table
        library.describe(self._model, states, inputs, storage, lasts)
        if table is not None:
            library.compile_in(table, len(table))
        self.state = np.ctypeslib.as_array((ctypes.c_float * states).in_dll(library, "state"))
        self.input = np.ctypeslib.as_array((ctypes.c_float * inputs).in_dll(library, "input"))
        self.storage = np.ctypeslib.as_array((ctypes.c_uint8 * storage).in_dll(library, "storage"))
        self._bytes = ctypes.create_string_buffer(1 << 16)
        self.power_up()

    def variable(self, name, kind=ctypes.c_uint32):
        return kind.in_dll(self.c, name)

    def power_up(self):
        assert self.c.power_up() & 0xFF
        self._parser, self.seq = Parser(), 0

    def reset(self):
        assert self.c.reset_chip() & 0xFF
        self._parser, self.seq = Parser(), 0

    def feed(self, data):
        self.c.feed(data, len(data))

    def listen(self, ms):
        """Let time pass, and return the bytes that the device sent."""
        self.c.pass_time(round(10 * ms))
        count = self.c.collect(self._bytes)
        return ctypes.string_at(self._bytes, count)

    def wait(self, ms):
        return self._parser.feed(self.listen(ms))

    def ask(self, kind, payload=b"", seq=0):
        """The reply's payload, or None if there is none yet. A refusal is raised."""
        self.feed(Frame(kind, seq, payload).encode())
        for frame in self.wait(self.ANSWER_MS):
            if frame.kind == 0xFF:
                raise Refused.unpack(frame.payload)
            return frame.payload
        return None

    def order(self, kind, payload=b""):
        self.seq += 1
        return self.ask(kind, payload, self.seq)

    def open(self, period=0.01, safe=0.0):
        self.ask(Request.OPEN, pack_floats([period, *[safe] * len(self.input)]), self.seq)
        return self

    def download_frames(self, image):
        chunks = [U32.pack(at) + image[at : at + 47] for at in range(0, len(image), 47)]
        requests = [(Request.BEGIN, U32.pack(len(image))), *((Request.CHUNK, c) for c in chunks)]
        requests.append((Request.COMMIT, b""))
        return [Frame(kind, self.seq + 1 + i, data) for i, (kind, data) in enumerate(requests)]

    def download(self, image):
        for frame in self.download_frames(image):
            self.order(frame.kind, frame.payload)
        return self

    def run(self, ticks=0, flags=0, start=0.0):
        start = pack_floats(np.broadcast_to(start, self.state.shape))
        return self.order(Request.RUN, RUN_HEAD.pack(ticks, flags) + start)

    def identity(self):
        return Identity.unpack(self.ask(Request.IDENTIFY))

    def status(self):
        return Status.unpack(self.ask(Request.STATUS), self.identity())

    def telemetry(self, tick):
        return Telemetry.unpack(self.ask(Request.TELEMETRY, U32.pack(tick)), self.identity())


@contextmanager
def refused(code):
    with pytest.raises(Refused) as caught:
        yield caught
    assert caught.value.code == code
