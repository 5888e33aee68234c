"""Flash, RAM and the slowest tick on an Uno. With `pytest -s` it prints the docs' figures."""

import shutil
import subprocess

import numpy as np
import pytest

from adapters.image import LOSING, Relation, build_image, c_header
from adapters.link import SerialAdapter
from adapters.trace import Outcome
from firmware.emulated_bench import emulate
from firmware.sources import SKETCH, write_sources
from firmware.toolchain import build_sketch
from tests.support.bench import read_log
from tests.support.firmware import TEST_C, decisions, thermostat
from tests.support.images import banded_tables
from tests.support.replay import replay_on_uno

PERIOD = 0.005
MILLISECOND = 16_000  # cycles
# Any of these spins the motor at its limit of 200 rad/s, where the encoder interrupts most.
FLAT_OUT = np.linspace(9.7, 9.9, 5)[:, None]


def flash_bytes(elf):
    text, data = subprocess.check_output(["avr-size", elf], encoding="utf-8").split()[6:8]
    return int(text) + int(data)


def slowest_tick(name, emulator, elf, image, folder, usual):
    """Run `image` while the host asks for telemetry, and time each tick by the sync pin."""
    with emulate(emulator, elf, log=folder / "log.csv") as bench:
        with SerialAdapter(bench.port, period=PERIOD) as rig:
            trace = rig.deploy(image, start=None, ticks=300)
        ram = bench.switch_off()
    log = read_log(folder / "log.csv")
    cycles, flash = int(log.sync.max()), flash_bytes(elf)
    print(f"\n{name}: image {len(image)} B, flash {flash} B, RAM {ram} B, tick {cycles} cycles")
    assert np.count_nonzero(log.sync) >= 300
    assert np.mean(trace.outcomes[trace.ticks > 0] == usual) > 0.8
    assert log.speed.max() > 200
    assert ram <= 1500
    return cycles


def test_the_motor_sketch_fits(uno):
    assert flash_bytes(uno) <= 20_000


@pytest.mark.parametrize("abf", [False, True], ids=["static", "abf"])
def test_one_state_from_eeprom(emulator, uno, tmp_path, abf):
    cells = 400
    choice = np.arange(cells) // 8 % 5
    more = {"allowed": np.abs(choice[:, None] - np.arange(5)) <= 1}
    if abf:
        # Every successor is far off and most cells lose, so each tick takes the longest path.
        choice[np.arange(cells) % 8 > 0] = LOSING
        more |= {
            "successor": np.zeros((5, cells), dtype=int),
            "nearest": np.arange(cells) // 8 * 8,
            "relation": Relation(np.eye(1), np.array([1e-3]), 200.0, 300.0),
        }
    image = thermostat(-150, 250, cells, inputs=FLAT_OUT, period=PERIOD, choice=choice, **more)
    usual = Outcome.RECOVERED if abf else Outcome.OK
    assert slowest_tick(f"1 state, {abf=}", emulator, uno, image, tmp_path, usual) <= MILLISECOND


def hard_states(tables, image):
    """256 states all over the table. For an ABF, each needs a recovery and a redirect."""
    rng, shape = np.random.default_rng(0), tables["shape"]
    cells = np.flatnonzero(tables["nearest"] >= 0 if "nearest" in tables else tables["choice"] >= 0)
    place = np.c_[np.unravel_index(rng.choice(cells, 600), shape)] + rng.uniform(0.1, 0.9, (600, 2))
    states = (place / shape - 0.5).astype(np.float32)
    sound = [decisions(image, [x])[0][0] != Outcome.FAULT for x in states]
    return states[sound][:256]


def two_states(emulator, folder, *, abf):
    """A table of the jet engine's size, compiled into flash. Its slowest tick, with and without
    the encoder's interrupts and the sketch's hooks."""
    tables = banded_tables(600, abf=abf, sticky=True) | {"inputs": FLAT_OUT, "period": PERIOD}
    image = build_image(**tables)
    states = hard_states(tables, image)
    write_sources(folder)
    sketch = folder / SKETCH
    shutil.copy(TEST_C / "TwoStates.ino", sketch / "DcMotor.ino")
    script = ",".join(f"{{{a!r}, {b!r}}}" for a, b in states.tolist())
    (sketch / "script.h").write_text(f"const float SCRIPT[256][2] PROGMEM = {{{script}}};", "ascii")
    (sketch / "hil_table.h").write_text(c_header(image), encoding="utf-8")
    elf, usual = build_sketch(folder, folder / "build"), Outcome.RECOVERED if abf else Outcome.OK
    whole = slowest_tick(f"2 states, {abf=}", emulator, elf, image, folder, usual)
    alone = replay_on_uno(emulator, folder, [(image, states)])[1].max()
    print(f"  of which the executor: {alone} cycles")
    return whole, alone


def test_two_states_and_a_static_table(emulator, tmp_path):
    whole, alone = two_states(emulator, tmp_path, abf=False)
    assert alone < whole <= MILLISECOND


def test_two_states_and_an_abf_that_recovers_at_every_tick(emulator, tmp_path):
    whole, alone = two_states(emulator, tmp_path, abf=True)
    assert alone <= MILLISECOND
    # The one case over a millisecond, as docs/firmware.md says.
    assert alone < whole <= 1.2 * MILLISECOND
