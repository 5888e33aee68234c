"""What an exported controller costs: flash, RAM and time on an emulated Uno, and a Python heap.

python -m benchmarks.exports [DIR ...]

With no run folders, it runs some examples first. The steps are those of closed loops on each run's
own model. The C is built as the Arduino IDE builds, and compared with a program that lacks it.
"""

import argparse
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hil
from hil_adapters.image import Image
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.toolchain import build_emulator, run_tool

EXAMPLES = ("motor-speed", "rotary-pendulum", "four-tanks", "bench-motor", "servo-position")
LOOPS, STEPS = 4, 50
CYCLES_IN_A_MS = 16_000

# Pin 13 is high during each step, and the bench logs for how many cycles. One last pulse, of as
# many milliseconds as the stack took bytes, reports that.
PROGRAM = """
#define F_CPU 16000000UL
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <util/delay.h>
#include "law.h"

static const float ROWS[][1 + LAW_STATES] PROGMEM = {%s};
extern uint8_t __heap_start;
volatile float applied;

int main(void)
{
    uint8_t *top = (uint8_t *)SP, *at;
    DDRB = _BV(5);
    for (at = &__heap_start; at < top; at++)
        *(volatile uint8_t *)at = 0xA5;
    for (uint16_t i = 0; i < sizeof ROWS / sizeof *ROWS; i++) {
        float row[1 + LAW_STATES], u[LAW_INPUTS] = {0};
        memcpy_P(row, ROWS[i], sizeof row);
#ifdef WITH_LAW
        if (*(uint8_t *)row)
            law_reset();
        PORTB = _BV(5);
        law_step(row + 1, u);
        PORTB = 0;
#endif
        applied = u[0];
    }
    for (at = &__heap_start; *(volatile uint8_t *)at == 0xA5;)
        at++;
    PORTB = _BV(5);
    for (; at < top; at++)
        _delay_ms(1);
    PORTB = 0;
    for (;;) {
    }
}
"""


def rows_of(run: hil.Run) -> list[list[float]]:
    """Return states, each after a number that is not 0 if a loop starts there."""
    random, policy = np.random.default_rng(0), run._policy()
    loops = [run.simulate(policy.draw_start(random), STEPS).states for _ in range(LOOPS)]
    return [[0.1 * (not k), *x] for loop in loops for k, x in enumerate(loop.tolist())]


def sizes(elf: Path) -> np.ndarray:
    """Return the bytes of flash, and of static RAM."""
    listing = subprocess.check_output(["avr-size", elf], encoding="ascii")
    text, data, bss = map(int, listing.splitlines()[1].split()[:3])
    return np.array([text + data, data + bss])


def on_uno(emulator: Path, folder: Path, rows: list[list[float]]) -> str:
    listed = ",".join("{" + ",".join(map(repr, row)) + "}" for row in rows)
    (folder / "main.c").write_text(PROGRAM % listed, "ascii")
    build = ["avr-gcc", "-mmcu=atmega328p", "-Os", "-flto", "-Wl,--gc-sections"]
    elf, bare, log = folder / "law.elf", folder / "bare.elf", folder / "log.csv"
    run_tool(*build, folder / "main.c", "-o", bare)
    # Keeping the call a call counts its stack, and keeps all its work inside the pulse.
    (folder / "kept.h").write_text(
        "int law_step(const float *, float *) __attribute__((noinline));"
    )
    sources = "-DWITH_LAW", "-include", folder / "kept.h", folder / "main.c", folder / "law.c"
    run_tool(*build, *sources, "-o", elf)
    flash, static = sizes(elf) - sizes(bare)
    log.write_text("")
    with emulate(emulator, elf, log=log, fast=True) as bench:
        while len(cycles := pulses(log)) <= len(rows) and bench.process.poll() is None:
            time.sleep(0.2)
    *steps, stack = np.array(cycles) / CYCLES_IN_A_MS
    return f"{flash / 1000:.1f} kB | {static} + {stack:.0f} B | {max(steps):.2f} ms"


def pulses(log: Path) -> list[int]:
    lengths = [int(line.split(",")[3]) for line in log.read_text().split("\n")[1:-1]]
    return [cycles for cycles in lengths if cycles]


def least_heap(folder: Path, rows: list[list[float]]) -> int:
    """Return the kB of heap in which MicroPython compiles law.py and makes a thousand steps."""
    loop = f"import law\nfor _ in range(1000):\n    law.reset()\n    law.step({rows[0][1:]})"
    for size in range(16, 4096, 4):
        command = ["micropython", "-X", f"heapsize={size}K", "-c", loop]
        if not subprocess.run(command, cwd=folder, capture_output=True).returncode:
            return size
    raise RuntimeError("law.py does not run on MicroPython.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    with TemporaryDirectory() as name:
        folder = Path(name)
        emulator = build_emulator(folder)
        runs = parser.parse_args().folders or [
            hil.run(example, folder / example, yes=True).folder for example in EXAMPLES
        ]
        print("| Run | Controller | Image | Flash | RAM + stack | Slowest step | Heap |")
        for run in map(hil.load, runs):
            rows = rows_of(run)
            for shield in (False, True) if run.result.method == "enclosure" else (False,):
                for file in ("law.c", "law.py"):
                    hil.export(run, folder / file, force=True, shield=shield)
                blob = run.shield()._executor.image.to_bytes() if shield else run.image()
                kind = "shield" if shield else Image.from_bytes(blob).kind
                costs = f"{on_uno(emulator, folder, rows)} | {least_heap(folder, rows)} kB"
                print(f"| {run.result.name} | {kind} | {len(blob):,} B | {costs} |", flush=True)


if __name__ == "__main__":
    main()
