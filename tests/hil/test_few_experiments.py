"""The examples that spread a small budget, against the true equations of their plants."""

import numpy as np

import hil
from hil_adapters.interface.arrays import as_applied
from hil_simulators.catalog import find_plant
from tests.support.enclosure import advance, broken_loops

NO_LOOP = {"deploy.steps": 0}


def finished(name, folder, changes=None):
    assert hil.run(hil.load_campaign(name, NO_LOOP | (changes or {})), folder).certified
    run = hil.load(folder)
    return run, run.problem, find_plant(run.campaign.rig.url.removeprefix("sim:"))


def test_the_motor_has_a_true_abf_for_169_inputs_from_1936_experiments(tmp_path):
    run, problem, plant = finished("dc-motor-few", tmp_path, {"method.gammas": [0.1, 0.2]})
    abf, centres, rng = run.result.abf, problem.grid.centres(), np.random.default_rng(0)
    assert (len(problem.inputs), run.stored) == (169, 1936) and run.result.epsilon <= 0.06

    def value(d):
        return np.einsum("ij,jk,ik->i", d, abf["P"], d)

    for k, cells in enumerate(run.successor()):
        x = np.clip(centres + rng.normal(0, 0.02, centres.shape), -0.5, 0.5)
        after = value(advance(problem, plant, x, k) - centres[cells])
        assert (after <= abf["gamma_tilde"] * value(x - centres) + abf["rho_tilde"]).all()


def test_the_vehicle_wins_as_much_as_scots_from_1477_experiments(tmp_path):
    run, _, _ = finished("vehicle-few", tmp_path)
    assert (run.stored, run.result.winning_cells) == (1477, 48_158)


def test_the_aircraft_lands_through_the_worst_noise_and_gusts(tmp_path):
    run, problem, plant = finished("landing", tmp_path)
    assert run.stored <= 10_000 and run.result.winning_cells >= 37_500
    rng, box = np.random.default_rng(0), problem.grid.box
    x = rng.uniform(box.low - problem.noise, box.high + problem.noise, (500, 3))
    for k, u in enumerate(as_applied(problem.inputs)):
        u = np.tile(u, (len(x), 1))
        columns = [plant.advance(x + 1e-30j * e, u, 0.25).imag * 1e30 for e in np.eye(3)]
        jacobian = np.stack(columns, axis=2)
        assert (jacobian >= problem.prior.jacobian_min[k] - 1e-12).all()
        assert (jacobian <= problem.prior.jacobian_max[k] + 1e-12).all()

    def broken(gusts):
        def step(x, k):
            push = gusts * problem.disturbance * rng.choice([-1, 1], x.shape)
            return advance(problem, plant, x, k) + push

        def sense(x):
            return x + problem.noise * rng.choice([-1, 1], x.shape)

        x = rng.uniform(box.low, box.high, (40_000, 3))
        return broken_loops(problem, run.strategy(), step, sense, x, run.result.steps, rng)

    failed, started = broken(1)
    assert failed == 0 and started > 5000
    assert broken(4)[0] > 0
