"""How the pendulum's sketch finds upright. True angles are from upright, one for each ms."""

import ctypes

import numpy as np
import pytest

from hil_simulators.firmware.sources import ROOT
from hil_simulators.firmware.toolchain import run_tool
from tests.support.firmware import TEST_C, need

pytestmark = pytest.mark.slow

COUNT = 2 * np.pi / 2048
DOWN = np.pi


@pytest.fixture(scope="module")
def library(once):
    need("c++")
    folders = TEST_C / "plain", ROOT / "arduino" / "src", ROOT / "core"
    command = ["c++", "-Wall", "-Werror", "-shared", "-fPIC", *(f"-I{each}" for each in folders)]
    command += [TEST_C / "pendulum_encoder.cpp", "-o"]
    built = once("pendulum-encoder", lambda out: run_tool(*command, out / "encoder.so"))
    library = ctypes.CDLL(built / "encoder.so")
    library.power_up.argtypes = [ctypes.c_long]
    library.turn_to.argtypes = [ctypes.c_long, ctypes.c_bool]
    library.turn_to.restype = ctypes.c_float
    return library


def read(library, *parts, driven=False):
    """Power up at the first angle, and return the error of each reading."""
    truth = np.concatenate(parts)
    counts = np.round(truth / COUNT).astype(int).tolist()
    library.power_up(counts[0])
    readings = np.array([library.turn_to(count, driven) for count in counts])
    assert not (np.abs(readings) > np.pi + 1e-6).any()
    return np.abs((readings - truth + np.pi) % (2 * np.pi) - np.pi)


def still(angle, seconds=1.1):
    return np.full(round(1000 * seconds), angle)


def moved(start, end, seconds=1):
    return np.linspace(start, end, round(1000 * seconds))


def swinging(size, decay, seconds):
    t = np.arange(1000 * seconds) / 1000
    return DOWN - size * np.exp(-decay * t) * np.cos(9 * t)


@pytest.mark.parametrize("turns", [-40, -1, 0, 1, 40])
def test_upright_is_zero_after_any_number_of_turns_either_way(library, turns):
    errors = read(library, still(DOWN), moved(DOWN, 2 * np.pi * turns, 5))
    assert errors.max() < 0.51 * COUNT


def test_one_that_rests_on_an_edge_is_still(library):
    flicker = DOWN + COUNT * (np.arange(1100) % 2)
    assert read(library, flicker, moved(DOWN, 0)).max() < 1.01 * COUNT


def test_after_a_reset_in_mid_swing_it_has_no_angle_until_it_hangs_still(library):
    errors = read(library, swinging(2, 0.5, 20), moved(DOWN, 0))
    assert np.isnan(errors[50:10_000]).all()
    assert errors[-1000:].max() < 1.51 * COUNT


@pytest.mark.parametrize("decay", [0.3, 1.8])
def test_one_that_was_held_up_at_the_reset_is_never_taken_for_upright_as_it_hangs(library, decay):
    errors = read(library, still(0, 2), swinging(np.pi, decay, 30), moved(DOWN, 0))
    assert errors[1500] > 3
    assert not (errors[4000:] > 1.51 * COUNT).any()
    assert errors[-1] < 1.51 * COUNT


def test_falls_and_lifts_from_either_side_do_not_make_it_forget(library):
    falls = [moved(DOWN, 0), moved(0, -DOWN, 0.3), moved(-DOWN, 0), moved(0, DOWN, 0.3)]
    assert read(library, still(DOWN), *falls * 5).max() < 0.51 * COUNT


def test_spikes_on_either_line_or_on_both_count_nothing(library):
    read(library, still(DOWN), moved(DOWN, 0))
    for counts in range(4):
        for mask in (1, 2, 3):
            library.spike(mask)
            assert library.turn_to(counts, True) == pytest.approx(counts * COUNT)
