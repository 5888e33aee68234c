"""A linear law's image, and its executor in Python."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from hil_adapters.image import Controller, Executor, Image, c_header
from hil_adapters.interface.errors import BadInput, OutsideDomain
from hil_adapters.interface.trace import Outcome
from tests.support.firmware import thermostat
from tests.support.laws import Equations, image_of, motor_law, random_law


def executor_of(law):
    return Executor(Image.from_bytes(image_of(law)))


def close_loop(law, executor, steps, load=0.0, gain=1.0):
    """The states and inputs of the law's own model under it, from rest at the origin."""
    z, late, rows = np.zeros(len(law.A)), [np.zeros(1)] * len(law.K_delay), []
    for _ in range(steps):
        y = law.state_origin + law.C @ z
        u = executor.tick(y).input
        *late, oldest = [u - law.input_origin, *late]
        z = law.A @ z + gain * law.B @ (oldest + load)
        rows.append([y[0], u[0]])
    return np.transpose(rows)


@pytest.mark.parametrize("seed", range(40))
def test_it_computes_the_equations_that_the_law_states(seed):
    law = replace(random_law(seed), dither=None)
    rng = np.random.default_rng(seed)
    states = np.float32(law.state_origin + rng.normal(size=(16, len(law.C)))).astype(float)
    executor, equations = executor_of(law), Equations(law, states[0])
    for tick, y in enumerate(states):
        if tick == 6:
            equations.set_points = law.set_points - 3
            executor.set(equations.set_points)
        u, w = equations.tick(y)
        assert executor.tick(y).input == pytest.approx(u, abs=2e-3)
        assert executor.residuals == pytest.approx(w, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0.0, 101_325.0])
@pytest.mark.parametrize(("delay", "poles"), [(0, (0.9,)), (12, (0.9,)), (2, (0.99, 0.95, 0.5))])
def test_float32_leaves_no_offset_under_a_load_and_a_wrong_gain(origin, delay, poles):
    law = motor_law(delay, poles)
    moved = ("state_origin", "set_points", "set_point_ranges", "state_ranges")
    law = replace(law, **{name: getattr(law, name) + origin for name in moved})
    law = replace(law, load_gain=law.load_gain / 4)
    y, _ = close_loop(law, executor_of(law), 3000, load=-1.5, gain=0.9)
    assert np.abs(y[-200:] - (origin + 80)).max() < 1e-4 * 500


def test_a_saturated_input_winds_nothing_up():
    law = motor_law(input_ranges=np.array([[0.0, 3.6]]))
    y, u = close_loop(law, executor_of(law), 200)
    assert np.count_nonzero(u == np.float32(3.6)) > 15
    assert y.max() < 80.1
    assert y[-1] == pytest.approx(80, abs=1e-3)


def test_a_glitch_is_ridden_out_and_a_state_that_stays_outside_is_a_fault():
    law = motor_law(fault_ticks=3)
    executor = executor_of(law)
    held = close_loop(law, executor, 200)[1, -1]
    for glitch in (np.nan, 1e6, -np.inf):
        ticks = [executor.tick([y]) for y in (glitch, glitch, 80.0)]
        assert [tick.outcome for tick in ticks] == [Outcome.RECOVERED] * 2 + [Outcome.OK]
        assert [tick.input[0] for tick in ticks] == pytest.approx([held] * 3, abs=1e-4)
    *_, third, later = (executor.tick([y]) for y in (251.0, 251.0, 251.0, 80.0))
    assert (third.outcome, later.outcome) == (Outcome.FAULT, Outcome.FAULT)
    assert third.input == later.input == 0
    assert executor.recoveries == 8


def test_a_law_does_not_start_from_a_glitch():
    executor, clean = executor_of(motor_law()), executor_of(motor_law())
    assert executor.tick([np.nan]).input == 0
    assert executor.tick([5.0]) == clean.tick([5.0])


def test_residuals_outside_their_bound_are_counted_except_after_a_start_or_a_move():
    executor = executor_of(motor_law(residual_bounds=np.array([1.0]), unchecked_ticks=3))
    outcomes = [executor.tick([y]).outcome for y in (0, 50, -50, 50, -50)]
    executor.set([80.0])
    outcomes.append(executor.tick([50]).outcome)
    executor.set([81.0])
    outcomes += [executor.tick([y]).outcome for y in (-50, 50, -50, 50)]
    assert outcomes == [0, 0, 0, 1, 1, 1, 0, 0, 0, 1]
    assert executor.recoveries == 4


def test_dither_has_random_signs_that_its_seed_fixes():
    law = motor_law(dither=np.array([0.5]))
    law = replace(law, K=0 * law.K, K_residual=0 * law.K, load_gain=0 * law.K)

    def signs(seed):
        u = close_loop(law, executor_of(replace(law, seed=seed)), 2100)[1, 100:]
        return np.round((u - 80 / 23.8) / 0.5, 3)

    first, second = signs(0), signs(1)
    assert set(first) == {-1, 1}
    assert (first == signs(0)).all()
    assert (
        np.abs([first.mean(), np.mean(first[1:] * first[:-1]), np.mean(first * second)]).max() < 0.1
    )


def test_a_controller_moves_its_set_point_by_name_and_keeps_it_over_a_reset():
    controller = Controller(image_of(motor_law()), ["speed"])
    controller.set(speed=100.0)
    controller.reset()
    speed = 0.0
    for _ in range(200):
        speed = 0.904 * speed + 0.096 * 23.8 * controller.step([speed])[0]
    assert speed == pytest.approx(100, abs=1e-3)
    with pytest.raises(OutsideDomain, match="stayed outside its range"):
        [controller.step([300]) for _ in range(5)]


@pytest.mark.parametrize(
    ("set_points", "message"),
    [
        ({"speed": 225.1}, "225.1 for speed is out of .* from -200 to 225"),
        ({"speed": np.nan}, "out of this controller's reach"),
        ({"speed": 1e300}, "out of this controller's reach"),
        ({"speed": "fast"}, "must be a number"),
        ({"sped": 1}, "no set-point called 'sped'. Set speed"),
    ],
)
def test_a_bad_set_point_is_refused_and_changes_nothing(set_points, message):
    controller, untouched = (Controller(image_of(motor_law()), ["speed"]) for _ in range(2))
    with pytest.raises(BadInput, match=message):
        controller.set(**set_points)
    assert controller.step([0]) == untouched.step([0])


def test_a_table_has_no_set_point_to_move():
    with pytest.raises(BadInput, match="a table, whose set-point is fixed"):
        Controller(thermostat()).set(x1=3.0)


def test_an_image_reads_back_and_makes_a_header():
    for seed in range(10):
        blob = image_of(random_law(seed))
        assert Image.from_bytes(blob).to_bytes() == blob
    assert "#define HIL_TABLE_IS_LAW" in c_header(blob)


@pytest.mark.slow
def test_a_changed_byte_is_refused_or_runs_within_the_limits():
    blob, refused = image_of(random_law(3, most_order=2)), 0
    for at in range(len(blob) - 4):
        body = blob[:at] + bytes([0xFF]) + blob[at + 1 : -4]
        try:
            image = Image.from_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
        except BadInput:
            refused += 1
            continue
        u = Executor(image).tick([state.origin for state in image.law.states]).input
        assert (image.extreme_inputs.min(axis=0) <= u).all()
        assert (u <= image.extreme_inputs.max(axis=0)).all()
    assert refused > len(blob) // 8


def test_a_law_that_is_too_large_is_refused():
    with pytest.raises(BadInput, match="numbers between its ticks"):
        image_of(motor_law(delay=250))
    with pytest.raises(BadInput, match="300 levels"):
        image_of(motor_law(input_levels=(np.linspace(-10, 10, 300),)))


def test_the_work_before_the_first_input_does_not_grow_with_the_order():
    def first_terms(order):
        law = motor_law(poles=(0.9, 0.1, 0.2, 0.3, 0.4, 0.5)[:order])
        program = Image.from_bytes(image_of(replace(law, rest=np.full((order, 1), 0.3)))).law
        return sum(len(each.terms) for each in program.start + program.decide)

    assert first_terms(6) == first_terms(2)
