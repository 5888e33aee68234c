"""Builds the Arduino library and its sketches on the mock cores of tests/firmware/c/mock."""

import subprocess
from typing import NamedTuple

from hil_adapters.link.frames import Frame, Parser
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import REPLY, RUN_HEAD, U32, Request, pack_floats
from hil_adapters.link.status import Status
from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import run_tool
from tests.support.firmware import CORE, TEST_C

MOCK, SOURCE, EXAMPLES = TEST_C / "mock", ROOT / "arduino" / "src", ROOT / "arduino" / "examples"
_HEADERS = """hardware/flash.h hardware/watchdog.h Preferences.h esp_system.h esp_task_wdt.h
    hal/wdt_hal.h soc/rtc.h WDT.h DataFlashBlockDevice.h IWatchdog.h"""
_R4 = "ARDUINO_ARCH_RENESAS ARDUINO_ARCH_RENESAS_UNO"
_ESP32 = "ARDUINO_ARCH_ESP32 CONFIG_IDF_TARGET_ESP32"
BOARDS = {
    "pico": ("pico", "ARDUINO_ARCH_RP2040 ARDUINO_RASPBERRY_PI_PICO LED_BUILTIN=25"),
    "esp32": ("esp32", _ESP32),
    "esp32-s2": ("esp32", f"{_ESP32}S2 CONFIG_FREERTOS_UNICORE"),
    "esp32-s3": ("esp32", f"{_ESP32}S3 LED_BUILTIN=97"),
    "esp32-c3": ("esp32", f"{_ESP32}C3 CONFIG_FREERTOS_UNICORE"),
    "r4-minima": ("renesas", f"{_R4} ARDUINO_UNOR4_MINIMA LED_BUILTIN=13"),
    "r4-wifi": ("renesas", f"{_R4} ARDUINO_UNOR4_WIFI LED_BUILTIN=13"),
    "mkr-zero": ("samd", "ARDUINO_ARCH_SAMD ARDUINO_SAMD_MKRZERO LED_BUILTIN=32"),
    "nucleo": ("stm32", "ARDUINO_ARCH_STM32"),
}


def flags(board):
    defines = [f"-D{name}" for name in BOARDS[board][1].split()]
    if "UNICORE" not in BOARDS[board][1]:
        defines.append("-DCONFIG_FREERTOS_UNICORE=0")
    includes = [f"-I{folder}" for folder in (MOCK, SOURCE, ROOT / "core")]
    return ["-std=gnu++11", "-Wall", "-Werror", "-DARDUINO", *defines, *includes]


def build_core(folder):
    for name in _HEADERS.split():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    run_tool("cc", "-DARDUINO", "-r", *CORE, "-o", folder / "core.o")


def build_board(board, core, folder):
    """Build the motor sketch as the program `board`. `core` is the folder of `build_core`."""
    sketch = (EXAMPLES / "DcMotor" / "DcMotor.ino").read_text(encoding="utf-8")
    hanging = sketch.replace("hil_poll();", "void mockHang(); mockHang(); hil_poll();")
    (folder / "sketch.cpp").write_text(hanging, encoding="utf-8")
    library = [SOURCE / "HilRig.cpp", SOURCE / f"family_{BOARDS[board][0]}.cpp"]
    sources = [folder / "sketch.cpp", *library, MOCK / "board.cpp", core / "core.o"]
    includes = [f"-I{core}", f"-I{EXAMPLES / 'DcMotor'}"]
    run_tool("c++", *flags(board), *includes, *sources, "-o", folder / "board")


def deploying(image, *, autostart=False, run=True):
    """The requests that download an image, and then run it."""
    requests = [(Request.OPEN, pack_floats([0.01, 0])), (Request.BEGIN, U32.pack(len(image)))]
    for at in range(0, len(image), 47):
        requests.append((Request.CHUNK, U32.pack(at) + image[at : at + 47]))
    requests.append((Request.COMMIT, b""))
    return requests + [(Request.RUN, RUN_HEAD.pack(0, 2 * autostart) + pack_floats([0]))] * run


class Life(NamedTuple):
    """One power-up of a mock board: why and when it ended, its last duty, and its replies."""

    ending: str
    ms: int
    duty: int
    writes: int
    replies: list[Frame]

    def reply(self, kind):
        return [frame.payload for frame in self.replies if frame.kind == kind | REPLY][-1]

    @property
    def identity(self):
        return Identity.unpack(self.reply(Request.IDENTIFY))

    @property
    def status(self):
        return Status.unpack(self.reply(Request.STATUS), self.identity)


def power_up(program, flash, requests=(), last=(Request.STATUS, b""), ms=60, **options):
    """Send IDENTIFY, the requests, and `last`. board.cpp lists the options."""
    requests = [(Request.IDENTIFY, b""), *requests, last]
    wire = b"".join(Frame(kind, seq, data).encode() for seq, (kind, data) in enumerate(requests))
    options |= {"flash": flash, "ms": ms}
    environment = {name.upper(): str(value) for name, value in options.items()}
    done = subprocess.run([program], input=wire, env=environment, capture_output=True, check=True)
    ending, *numbers = done.stderr.decode().split()
    return Life(ending, *map(int, numbers), Parser().feed(done.stdout))
