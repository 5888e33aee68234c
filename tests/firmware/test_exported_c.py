"""Exported C against `hil`'s own decisions: on this computer, an emulated Uno and a Cortex-M4."""

import platform
import struct
import subprocess
from collections import Counter

import pytest
import serial

import hil
from hil.exports.source.c_file import c_files
from hil_adapters.image import build_image
from hil_adapters.interface.trace import Outcome
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import run_tool, sketch_command
from tests.support.exported import (
    REFUSED,
    assert_decides_alike,
    case_of,
    every_case,
    one_of_each_kind,
    random_cases,
    released_cases,
    shortened,
)
from tests.support.firmware import ARM, TEST_C, need, qemu
from tests.support.images import banded_tables, random_walk
from tests.support.released import released_run

pytestmark = pytest.mark.slow

WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror"]
# With these a compiler may fuse and reorder operations, and assume that there is no NaN.
RECKLESS = ["-O2", "-ffast-math", "-ffp-contract=fast"]
NATIVE = ["-march=native"] if platform.machine() == "x86_64" else []


def write(folder, cases, spoil=lambda source: source):
    """Export each case, and write the header that joins them all to exported.c."""
    head, calls = [], []
    for number, case in enumerate(cases):
        name, image = f"law{number}", case.subject.image
        (folder / f"{name}.c").write_text(spoil(c_files(case.subject, name).source), "utf-8")
        data = ",".join(map(str, case.rows.astype("<f4").tobytes()))
        head += [
            f'#include "{name}.c"',
            f"static const uint8_t ROWS{number}[] IN_FLASH = {{{data}}};",
        ]
        if image.held:
            values = ", ".join(f"v[{i}]" for i in range(len(image.held)))
            head.append(
                f"static int set{number}(const float *v) {{ return {name}_set({values}); }}"
            )
        calls.append(
            f"replay({name}_reset, {name}_step, {f'set{number}' if image.held else 0}, "
            f"{name.upper()}_STATES, {name.upper()}_INPUTS, {case.rows.shape[1]}, ROWS{number}, "
            f"{len(case.rows)});"
        )
    text = "\n".join([*head, "static void replay_all(void) {", *calls, "}\n"])
    (folder / "exported_cases.h").write_text(text, "utf-8")
    return [f"-I{folder}", TEST_C / "exported.c"]


def on_host(folder, cases, *command, **spoiling):
    need(command[0])
    run_tool(*command, *WARNINGS, *write(folder, cases, **spoiling), "-o", folder / "program")
    return subprocess.check_output(folder / "program")


def size_of(cases):
    return sum(len(case.expected) for case in cases)


def listen(port, size):
    with serial.Serial(port, timeout=0.05) as link:
        for _ in range(1200):  # The first byte starts it, and an emulator may lose some.
            link.write(b"!")
            if first := link.read():
                break
        link.timeout = 60
        return first + link.read(size - 1)


def on_arm(folder, cases, **spoiling):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    port, elf = ROOT / "cortex-m", folder / "program.elf"
    board = [f"-I{port}", f"-I{ROOT / 'core'}", f"-T{port / 'stm32f405.ld'}", port / "board.c"]
    options = [*ARM, "-std=gnu99", *RECKLESS, *WARNINGS, "-nostdlib", *board, port / "startup.c"]
    run_tool("arm-none-eabi-gcc", *options, *write(folder, cases, **spoiling), "-lgcc", "-o", elf)
    with qemu(elf) as url:
        return listen(url, size_of(cases))


def test_the_cases_reach_every_outcome():
    for cases in (released_cases(), random_cases()):
        seen = Counter()
        for case in cases:
            seen.update(case.expected[:: len(case.expected) // len(case.rows)])
        assert min(seen[outcome] for outcome in Outcome) > 100
    assert (
        sum(
            case.expected[::5].count(REFUSED) for case in released_cases() if case.subject.image.law
        )
        > 100
    )


def test_every_controller_decides_alike_as_c99(tmp_path):
    assert_decides_alike(on_host(tmp_path, every_case(), "cc", "-std=c99"), every_case())


def test_every_kind_decides_alike_as_cpp_whatever_the_options(tmp_path):
    cases = one_of_each_kind(every_case())
    assert_decides_alike(on_host(tmp_path, cases, "c++", "-xc++", *RECKLESS, *NATIVE), cases)


def test_every_kind_decides_alike_on_a_cortex_m4(tmp_path):
    cases = [shortened(case, 150) for case in one_of_each_kind(every_case())]
    assert_decides_alike(on_arm(tmp_path, cases), cases)


def test_without_its_volatiles_a_law_would_decide_otherwise_there(tmp_path):
    cases = [shortened(case, 150) for case in random_cases() if case.name.startswith("law")]
    made = on_arm(tmp_path, cases, spoil=lambda source: source.replace("volatile float", "float"))
    assert len(made) == size_of(cases)
    assert made != b"".join(case.expected for case in cases)


def test_every_kind_decides_alike_on_an_uno(emulator, tmp_path):
    every = [shortened(case, 60) for case in one_of_each_kind(every_case())]
    for first in range(0, len(every), 5):  # More would not fit it at once.
        cases, elf = every[first : first + 5], tmp_path / "program.elf"
        options = ["-mmcu=atmega328p", "-std=c99", "-Os", *WARNINGS]
        run_tool("avr-gcc", *options, *write(tmp_path, cases), "-o", elf)
        with emulate(emulator, elf) as bench:
            assert_decides_alike(listen(bench.port, size_of(cases)), cases)


def test_a_large_table_runs_on_a_pc_and_refuses_an_avr(tmp_path):
    need("avr-gcc")
    tables = banded_tables(400, abf=True, sticky=True)
    tables["choice"][::3] = tables["choice"][::-3].clip(0)  # so irregular that it takes over 32 kB
    cases = [case_of("large", build_image(**tables), random_walk(tables, 0, 300, awkward=True))]
    assert_decides_alike(on_host(tmp_path, cases, "cc", "-std=c99"), cases)
    with pytest.raises(hil.BadInput, match="too large for an AVR"):
        run_tool("avr-gcc", "-mmcu=atmega328p", "-fsyntax-only", tmp_path / "law0.c")


SKETCH = """
#include "brake.h"

float state, signals, start, place;  // Names that the firmware has too.
int number(int run) { return run + INPUT; }

PASTED

void setup() {
  Serial.begin(115200);
  while (Serial.read() < 0) {}
  law_set(100);
  for (state = 60; state < 80; state++) {
    float u[LAW_INPUTS];
    Serial.write(law_step(&state, u));
    Serial.write(brake_step(&state, u));
    Serial.write((uint8_t *)u, sizeof u);
  }
}

void loop() {}
"""


def test_one_pasted_into_a_sketch_and_one_beside_it_work_together(emulator, tmp_path):
    law, table = released_run("4/feedback", tmp_path), released_run("2/shield", tmp_path)
    (sketch := tmp_path / "Plain").mkdir()
    (tmp_path / "arduino").mkdir()
    hil.export(law, tmp_path / "law.c")
    hil.export(table, sketch / "brake.c")
    text = SKETCH.replace("PASTED", (tmp_path / "law.c").read_text("utf-8"))
    (sketch / "Plain.ino").write_text(text, "utf-8")
    (tmp_path / "build").mkdir()
    warnings = run_tool(*sketch_command(tmp_path, tmp_path / "build", "uno", sketch))
    assert [line for line in warnings.splitlines() if "Plain" in line or "brake" in line] == []

    controller, shield, expected = law.controller(), table.shield(), b""
    controller.set(speed=100.0)
    for speed in range(60, 80):
        expected += struct.pack("<BBf", 0, 0, *shield.filter([speed], controller.step([speed])))
    with emulate(emulator, tmp_path / "build" / "Plain.ino.elf") as bench:
        assert listen(bench.port, len(expected)) == expected
