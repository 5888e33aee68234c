"""A run's model, its simulation and its columns, against the plants that were sampled."""

import numpy as np
import pandas
import pytest
from scipy.io import loadmat

import hil
from hil.runs.columns import NamedTrace
from hil_adapters.interface.trace import Trace
from tests.support.released import released_run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    """Its plant is speed⁺ = 0.875 speed + 2.5 drive, with the drive a period late."""
    return released_run("4/feedback", tmp_path_factory.mktemp("motor"))


def response(model, deviations):
    z, outputs = np.zeros(len(model.A)), []
    for u in deviations:
        outputs.append(model.state_origin + model.C @ z + model.D @ u)
        z = model.A @ z + model.B @ u
    return np.array(outputs)


def test_the_model_has_the_plants_step_response_with_its_delay(motor):
    model = motor.model()
    true = 80 + 20 * (1 - 0.875 ** np.maximum(np.arange(40) - 1, 0))
    assert response(model, np.ones((40, 1)))[:, 0] == pytest.approx(true, abs=0.05)
    assert (model.dt, model.delay, model.input_map) == (0.02, 1, None)
    assert model.input_origin == pytest.approx([4.0], abs=0.01)


def test_python_control_takes_it(motor):
    system = motor.model().to_control()
    assert (system.dt, system.input_labels, system.output_labels) == (0.02, ["drive"], ["speed"])
    assert system.dcgain() == pytest.approx(motor.result.model["static_gain"])


def test_the_mat_file_holds_it_beside_the_samples(motor, tmp_path):
    assert hil.export(motor, tmp_path / "a.mat").endswith("experiments, and the linear model.")
    found = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert np.array_equal(found["model"]["A"], motor.model().A)
    assert (found["model"]["dt"], len(found["x"])) == (0.02, motor.stored)


def test_a_curved_input_is_linearised_at_the_set_point_and_its_map_gives_the_rest(tmp_path):
    def effect(u):
        return 0.1 * u + 0.02 * u**2

    u = np.repeat(np.random.default_rng(0).uniform(0, 10, 200), 3)
    y = [1.0]
    for each in u[:-1]:
        y.append(0.8 * y[-1] + effect(each))
    table = np.column_stack([0.1 * np.arange(len(u)), y, u])
    np.savetxt(tmp_path / "log.csv", table, "%.6g", ",", header="time,y,u", comments="")
    campaign = {
        "rig": {"url": f"log:{tmp_path / 'log.csv'}", "period": 0.1},
        "state": [{"name": "y", "range": [-1.0, 16.0]}],
        "input": [{"name": "u", "range": [0.0, 10.0]}],
        "method": {"kind": "feedback"},
        "spec": {"hold": {"y": 5.0}},
    }
    run = hil.load(hil.run(campaign, tmp_path / "run").folder)
    model = run.model()
    assert model.input_origin == pytest.approx([5.0], abs=0.1)
    assert response(model, np.ones((99, 1)))[-1, 0] - 5 == pytest.approx(1.5, rel=0.1)
    far = np.interp(9.0, model.input_map.inputs[0], model.input_map.effects[0])
    assert response(model, np.full((99, 1), far))[-1] == pytest.approx(5 * effect(9.0), rel=0.02)
    trace = run.simulate([2.0], 80, set_points={"y": 10.0})
    assert 5 * effect(trace.inputs[-1, 0]) == pytest.approx(10.0, rel=0.02)


def test_a_method_with_no_linear_model_says_so(tmp_path):
    run = released_run("4/table", tmp_path)
    with pytest.raises(hil.BadInput, match="identifies no linear model"):
        run.model()
    hil.export(run, tmp_path / "a.mat")
    assert "model" not in loadmat(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["4/refuted", "4/unfinished", "3/withdrawn"])
def test_a_run_with_no_valid_result_is_not_simulated(tmp_path, name):
    run = released_run(name, tmp_path)
    with pytest.raises(hil.NoGuarantee):
        run.simulate([0.0], 5)
    assert len(pandas.DataFrame(run.columns())) == run.stored


def test_the_simulation_is_the_loop_on_the_true_plant(motor):
    trace = motor.simulate({"speed": 30.0}, 60, set_points={"speed": 120.0})
    controller, speed, drive, speeds = motor.controller(), 30.0, 1.5, []
    controller.set(speed=120.0)
    for _ in range(60):
        speeds.append(speed)
        speed, drive = 0.875 * speed + 2.5 * drive, controller.step([speed])[0]
    assert trace.states[:, 0] == pytest.approx(speeds, abs=0.1)
    assert trace.columns()["set_speed"].tolist() == [120.0] * 60


@pytest.mark.parametrize(
    ("name", "near"), [("1/covering", 1.5), ("1/enclosure", 1.5), ("2/walked", 0.01)]
)
def test_a_table_is_simulated_close_to_the_true_plant(tmp_path, name, near):
    trace = released_run(name, tmp_path).simulate([70.0], 40)
    speed, drive = trace.states[:, 0], trace.inputs[:, 0]
    assert trace.outcomes.tolist() == [0] * 40
    assert speed[1:] == pytest.approx(0.9044 * speed[:-1] + 2.27619 * drive[:-1], abs=near)


def test_a_simulation_ends_at_the_target(tmp_path):
    run = released_run("3/periodic", tmp_path)
    trace = run.simulate(run.trace().states[0], 500)
    assert trace.columns()["outcome"][-1] == "reached"
    assert len(trace.ticks) <= run.result.steps + 1


@pytest.mark.parametrize(
    ("start", "steps", "set_points", "said"),
    [
        ([1, 2], 5, None, "one finite number for each of speed"),
        ({"sped": 1}, 5, None, "one finite number"),
        ([np.nan], 5, None, "one finite number"),
        ([50], 0.5, None, "whole number"),
        ([50], 5, [100.0], "dictionary"),
        ([50], 5, {"sped": 100}, "Set speed"),
        ([50], 5, {"speed": 1e4}, "out of this controller's reach"),
        ([900], 5, None, r"does not accept the start \(900\)"),
    ],
)
def test_bad_arguments_are_named(motor, start, steps, set_points, said):
    with pytest.raises(hil.HilError, match=said):
        motor.simulate(start, steps, set_points=set_points)


def test_pandas_takes_the_samples_and_the_trace(motor, tmp_path):
    samples = pandas.DataFrame(motor.columns())
    hil.export(motor, tmp_path / "a.csv")
    pandas.testing.assert_frame_equal(samples, pandas.read_csv(tmp_path / "a.csv"))
    loop = pandas.DataFrame(motor.trace().columns())
    assert list(loop) == ["tick", "time", "speed", "drive", "set_speed", "residual", "outcome"]
    assert loop.time.iloc[50] == pytest.approx(1.0)


def test_a_signal_keeps_its_name_where_another_column_would_take_it():
    campaign = hil.load_campaign(
        {
            "rig": {"url": "own", "period": 0.5},
            "state": [{"name": "time", "range": [0.0, 9.0]}],
            "input": [{"name": "V", "range": [0.0, 9.0]}],
            "method": {"kind": "calibrated"},
        }
    )
    trace = Trace(np.array([2]), np.array([[7.0]]), np.array([[8.0]]), np.ones(1), np.zeros(1, int))
    columns = {name: each[0] for name, each in NamedTrace.of(trace, campaign).columns().items()}
    assert columns == {"tick": 2, "time_": 1.0, "time": 7.0, "V": 8.0, "V_": 1.0, "outcome": "ok"}
