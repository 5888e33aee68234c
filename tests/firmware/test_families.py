"""The motor sketch on mocks of other boards' cores: storage, watchdogs, USB, the clock, spikes."""

import functools
import math

import numpy as np
import pytest

from hil_adapters.link.messages import REFUSAL, U32, Cause, Code, Mode, Request
from hil_adapters.link.telemetry import Telemetry, to_trace
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import run_tool
from tests.support import boards
from tests.support.bench import let_pass, read_log
from tests.support.boards import deploying
from tests.support.firmware import need, thermostat

pytestmark = pytest.mark.slow

WITH_FLASH = ["pico", "esp32-c3", "r4-minima"]
FAMILIES = [*WITH_FLASH, "mkr-zero", "nucleo"]
SPEED, COUNTS = 16_000 * 2 * math.pi / 2048, 16_000
GENTLE = thermostat(-300, 300, inputs=np.array([[1.0], [1.5]]))  # too little to count as a stall


def scrambled(cells, seed):
    choice = np.random.default_rng(seed).integers(0, 16, cells)
    return thermostat(cells=cells, inputs=np.linspace(0.5, 1.5, 16)[:, None], choice=choice)


@pytest.fixture
def mock(once, tmp_path):
    """`mock(board)` gives `power_up` for that board, from its argument `requests` on."""
    need("cc", "c++")

    def make(board):
        core = once("mock-core", boards.build_core)
        folder = once(f"mock-{board}", functools.partial(boards.build_board, board, core))
        return functools.partial(boards.power_up, folder / "board", tmp_path / "flash")

    return make


@pytest.mark.parametrize("board", WITH_FLASH)
def test_a_controller_that_fills_the_storage_starts_after_a_power_cycle(mock, board):
    power_up, image = mock(board), scrambled(12_800, 0)
    first = power_up(deploying(image, autostart=True), ms=3500)
    assert 8000 < len(image) <= first.identity.capacity == 8186
    assert (first.ending, first.status.mode) == ("off", Mode.RUNNING)
    again = power_up()
    assert (again.status.mode, again.status.holds(image), again.writes) == (Mode.RUNNING, True, 0)
    assert again.duty > 0
    assert power_up([(Request.STOP, b"")], ms=600).duty == 0
    stopped = power_up()
    assert (stopped.status.mode, stopped.status.holds(image), stopped.duty) == (Mode.IDLE, True, 0)


@pytest.mark.parametrize("board", WITH_FLASH)
def test_a_power_cut_at_any_write_leaves_a_whole_controller_or_none(mock, board, tmp_path):
    cells = 7000 if board == "pico" else 1800  # two pages
    power_up, old, new = mock(board), scrambled(cells, 1), scrambled(cells, 2)
    power_up(deploying(old, autostart=True), ms=2500)
    before, outcomes = (tmp_path / "flash").read_bytes(), set()
    writes = power_up(deploying(new, autostart=True), ms=3000).writes
    for cut in range(writes + 1):
        (tmp_path / "flash").write_bytes(before)
        life = power_up(deploying(new, autostart=True), ms=3000, cut=cut)
        assert life.ending == ("cut" if cut < writes else "off")
        status = power_up().status
        held = "old" if status.holds(old) else "new" if status.holds(new) else status.image_length
        outcomes.add(held)
        assert (status.mode == Mode.RUNNING) == status.autostart
        # What was answered has lasted: OPEN ends the old autostart, and only RUN starts the new.
        answered = {frame.kind & 0x7F for frame in life.replies}
        if status.autostart:
            assert Request.OPEN not in answered if held == "old" else Request.COMMIT in answered
        assert (held == "new" and status.autostart) or Request.RUN not in answered
    assert {"new", 0} <= outcomes <= {"old", "new", 0}


@pytest.mark.parametrize("board", WITH_FLASH)
def test_worn_flash_is_reported_and_nothing_runs(mock, board):
    life = mock(board)(deploying(GENTLE), ms=1000, worn=1)
    codes = [frame.payload[0] for frame in life.replies if frame.kind == REFUSAL]
    assert (codes, life.duty) == ([Code.BAD_IMAGE, Code.NO_IMAGE], 0)


@pytest.mark.parametrize("board", FAMILIES)
def test_the_watchdog_ends_a_hang_and_the_host_is_told(mock, board):
    power_up = mock(board)
    life = power_up(deploying(GENTLE), ms=2000, hang_ms=1000)
    assert (life.ending, life.status.mode) == ("watchdog", Mode.RUNNING)
    assert 1100 < life.ms < 1260
    after = power_up(bitten=1)
    assert (after.duty, after.status.cause) == (0, Cause.HUNG)
    assert power_up().status.cause == Cause.UNKNOWN


@pytest.mark.parametrize("board", FAMILIES)
def test_a_host_that_stops_reading_holds_up_no_tick(mock, board):
    requests = [*deploying(GENTLE), *[(Request.IDENTIFY, b"")] * 80]
    life = mock(board)(requests, ms=1500, deaf_ms=600)
    assert len(life.replies) < len(requests)
    assert (life.ending, life.duty) == ("off", 32)


def test_an_upload_is_taken_for_no_hang_and_is_given_time(mock):
    assert mock("r4-minima")(bitten=1, uploaded=1).status.cause == Cause.UNKNOWN
    idle = mock("esp32-c3")(ms=4000, hang_ms=100)
    assert (idle.ending, idle.ms > 3000) == ("watchdog", True)


def test_a_uart_that_never_reports_room_is_written_all_the_same(mock):
    assert mock("r4-wifi")().status.mode == Mode.IDLE


def test_a_single_core_esp32_keeps_time(mock):
    # At a period of 10 ms, a pause of 5 ms makes a tick late every other time.
    status = mock("esp32-c3")(deploying(GENTLE), ms=8600, ask_ms=8500).status
    assert (status.mode, status.ticks > 800) == (Mode.RUNNING, True)


def speeds(power_up, **options):
    last = Request.TELEMETRY, U32.pack(0)
    life = power_up(deploying(GENTLE), last, ms=230, ask_ms=180, counts=COUNTS, **options)
    ticks = Telemetry.unpack(life.reply(Request.TELEMETRY), life.identity)
    return ticks, to_trace([ticks], life.identity).states[:, 0], life


@pytest.mark.parametrize(
    "clock",
    [
        {"clock": 2**32 - 90_000},
        *({"back_ms": ms} for ms in range(80, 90, 2)),
        *({"back_ms": ms, "glitch": 1} for ms in range(80, 90, 3)),
        *({"back_ms": ms, "in_handler": 1} for ms in range(80, 90)),
    ],
    ids=str,
)
def test_a_wrap_or_a_step_back_of_micros_spoils_no_reading(mock, clock):
    ticks, read, _ = speeds(mock("nucleo"), **clock)
    assert (ticks.mode, len(read) >= 14) == (Mode.RUNNING, True)
    assert np.abs(read - SPEED).max() < 1.5


def test_plain_arduino_calls_reject_short_spikes_and_name_long_ones(mock):
    ticks, read, _ = speeds(mock("nucleo"), spike_us=3)
    assert ticks.mode == Mode.RUNNING
    assert np.abs(read - SPEED).max() < 1.5
    life = mock("nucleo")(deploying(GENTLE), ms=120, ask_ms=100, counts=COUNTS, spike_us=20)
    assert (life.status.cause, life.duty) == (Cause.NOISE, 0)


def test_a_leonardo_stops_feeding_its_watchdog_for_an_upload(emulator, tmp_path):
    flags = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-std=gnu++11", "-DUSBCON"]
    flags += ["-DHIL_PLAIN_ARDUINO", f"-I{boards.MOCK}", f"-I{boards.SOURCE}", f"-I{ROOT / 'core'}"]
    sources = boards.MOCK / "upload.cpp", boards.SOURCE / "family_avr.cpp"
    run_tool("avr-g++", *flags, *sources, "-o", tmp_path / "upload.elf")
    with emulate(emulator, tmp_path / "upload.elf", log=tmp_path / "log", fast=True) as bench:
        let_pass(bench, tmp_path / "log", 0.5)
    log = read_log(tmp_path / "log")
    assert log.time[log.drive != 0].max() == pytest.approx(0.2 + 0.128, abs=0.01)
