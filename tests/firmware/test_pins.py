"""A pin or a board that can't work is refused when compiling, with the cure."""

import re
import shutil

import pytest

from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import run_tool
from tests.support import boards
from tests.support.firmware import need

pytestmark = pytest.mark.slow

AVR = "/usr/share/arduino/hardware/arduino/avr"
CHIPS = {
    "uno": ("atmega328p", "standard"),
    "mega": ("atmega2560", "mega"),
    "leonardo": ("atmega32u4", "leonardo"),
}
TIMER, TAKEN = "pins 9 and 10 of an Uno", "needs it for its serial port, USB, flash"


def compiler(board):
    if board not in CHIPS:
        need("c++")
        return ["c++", *boards.flags(board), "-S", "-o-", "-xc++"]
    need(bench=True)
    chip, variant = CHIPS[board]
    folders = f"{AVR}/cores/arduino", f"{AVR}/variants/{variant}", boards.SOURCE, ROOT / "core"
    flags = [f"-mmcu={chip}", "-DF_CPU=16000000L", "-DARDUINO", "-Os", "-std=gnu++11"]
    return ["avr-g++", *flags, *(f"-I{each}" for each in folders), "-S", "-o-", "-xc++"]


def compile_sketch(folder, board, sketch="DcMotor", **settings):
    shutil.copytree(boards.EXAMPLES / sketch, folder, dirs_exist_ok=True)
    text = (folder / "settings.h").read_text(encoding="utf-8")
    for name, value in settings.items():
        text, count = re.subn(rf" {name} = \w+", f" {name} = {value}", text)
        assert count
    (folder / "settings.h").write_text(text, encoding="utf-8")
    return run_tool(*compiler(board), folder / f"{sketch}.ino")


@pytest.mark.parametrize(
    ("board", "settings", "cure"),
    [
        ("uno", {"PWM_1": 5}, TIMER),
        ("uno", {"DRIVER": "TWO_PWM", "PWM_2": 6}, TIMER),
        ("mega", {"PWM_1": 9}, TIMER),
        ("uno", {"DIRECTION_1": 1}, TAKEN),
        ("uno", {"DIRECTION_1": 13}, "the sync pin"),
        ("uno", {"DIRECTION_1": 9}, "on one pin"),
        ("uno", {"DIRECTION_1": 3}, "share a pin"),
        ("uno", {"sketch": "AnalogLoop", "OUTPUT_PIN": 4}, "has no PWM"),
        ("leonardo", {}, "only 8,000 counts a second. Use an Uno"),
        ("esp32", {"PWM_1": 9}, TAKEN),
        ("esp32", {"DIRECTION_1": 35}, "input-only"),
        ("esp32-s2", {"PWM_1": 25}, TAKEN),
        ("esp32-s3", {"PWM_1": 27}, TAKEN),
        ("esp32-c3", {"ENCODER_A": 18}, TAKEN),
        ("pico", {"DRIVER": "TWO_PWM", "PWM_1": 4, "PWM_2": 20}, "share one PWM channel"),
        ("r4-minima", {"ENCODER_B": 4}, "no interrupt"),
        ("mkr-zero", {"PWM_1": 9}, "has no PWM"),
        ("mkr-zero", {"ENCODER_B": 11}, "no interrupt"),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused(tmp_path, board, settings, cure):
    with pytest.raises(BadInput, match=f"refuses to be built(?s:.*){cure}"):
        compile_sketch(tmp_path, board, **settings)


@pytest.mark.parametrize(
    ("board", "settings"),
    [
        *((board, {"DRIVER": "TB6612"}) for board in ("esp32", "esp32-s2", "esp32-s3", "mkr-zero")),
        *((board, {"sketch": "Pendulum"}) for board in ("esp32-s3", "r4-wifi", "pico")),
        ("uno", {"PWM_1": 10}),
        ("leonardo", {"COUNTS_PER_TURN": 44}),
        ("leonardo", {"sketch": "AnalogLoop"}),
    ],
    ids=str,
)
def test_what_can_work_compiles(tmp_path, board, settings):
    assert compile_sketch(tmp_path, board, **settings) == ""


def test_an_led_that_is_slow_to_write_is_no_sync_pin(tmp_path):
    (source := tmp_path / "sync.cpp").write_text(
        '#include <HilRig.h>\nstatic_assert(hil_pins::SYNC == hil_pins::NONE, "synced");\n',
        encoding="utf-8",
    )
    assert run_tool(*compiler("esp32-s3"), source) == ""
    with pytest.raises(BadInput, match="synced"):
        run_tool(*compiler("pico"), source)


def test_the_porting_guides_rig_compiles_in_a_sketch(tmp_path):
    guide = (ROOT.parent / "docs" / "guides" / "porting.md").read_text(encoding="utf-8")
    rig = re.search(r"static const hil_rig RIG = \{.*?\n\};", guide, re.DOTALL)[0]
    sketch = f"#include <HilRig.h>\n{rig}\nvoid setup() {{ hilBegin(RIG); }}\n"
    (tmp_path / "rig.ino").write_text(sketch, encoding="utf-8")
    assert run_tool(*compiler("uno"), tmp_path / "rig.ino") == ""
