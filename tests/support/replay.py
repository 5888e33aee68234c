"""Runs images on emulated chips, through tests/firmware/c/replay.c."""

import struct

import numpy as np
import serial

from adapters.image import Image
from firmware.emulated_bench import emulate
from firmware.sources import ROOT
from firmware.toolchain import run_tool
from tests.support.firmware import ARM, STRICT, TEST_C, decision, need, qemu

_SOURCES = [ROOT / "core" / f"hil_{name}.c" for name in ("bytes", "image", "executor")]


def _build(folder, cases, *command):
    data = b"".join(
        struct.pack("<II", len(blob), len(states)) + blob + states.astype("<f4").tobytes()
        for blob, states in cases
    )
    (folder / "cases.h").write_text(",".join(map(str, data)) + "\n", encoding="ascii")
    elf = folder / "replay.elf"
    run_tool(*command, *STRICT, f"-I{folder}", TEST_C / "replay.c", *_SOURCES, "-lgcc", "-o", elf)
    return elf


def _listen(port, cases):
    made, cycles = [], []
    with serial.Serial(port, timeout=0.05) as link:
        # The first byte starts it, and an emulator may lose some.
        for _ in range(1200):
            link.write(b"!")
            if data := link.read():
                break
        link.timeout = 60
        for blob, states in cases:
            record = struct.Struct(f"<Bf{Image.from_bytes(blob).channels}fH")
            data += link.read(len(states) * record.size - len(data))
            assert len(data) == len(states) * record.size
            for outcome, value, *u, took in record.iter_unpack(data):
                made.append(decision(outcome, value, u))
                cycles.append(took)
            data = b""
    return made, np.array(cycles)


def replay_on_uno(emulator, folder, cases):
    """The decisions on each (image, states), and their cycles, built as Arduino builds."""
    elf = _build(folder, cases, "avr-gcc", "-mmcu=atmega328p", "-Os", "-flto")
    with emulate(emulator, elf) as bench:
        return _listen(bench.port, cases)


def replay_on_arm(folder, cases, *flags):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    port = ROOT / "cortex-m"
    board = [f"-I{port}", f"-T{port / 'stm32f405.ld'}", port / "board.c", port / "startup.c"]
    with qemu(_build(folder, cases, "arm-none-eabi-gcc", *ARM, "-nostdlib", *flags, *board)) as url:
        return _listen(url, cases)[0]
