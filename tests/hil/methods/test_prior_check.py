import numpy as np
import pytest

import hil
from hil.methods import prior_check
from hil.runs import job
from tests.support.truth import Bench, RandomPlant, halving, line


@pytest.mark.parametrize("kind", ["scenario", "covering", "enclosure"])
def test_a_false_bound_is_refuted_by_a_pair_that_shows_it(tmp_path, kind):
    result = hil.run(line(kind=kind, lipschitz=0.499), tmp_path, rig=Bench(halving))
    assert (result.verdict, result.abf, result.winning_cells) == ("prior-refuted", None, 0)
    starts, ends = (np.array(result.refutation[side]) for side in ("starts", "ends"))
    assert ends == pytest.approx(halving(starts, result.refutation["input"]))
    assert np.ptp(ends) > 0.499 * np.ptp(starts)
    assert "prior.lipschitz" in str(result)
    assert not (tmp_path / "controller.bin").exists()


@pytest.mark.parametrize(("low", "high", "refuted"), [(0.5, 0.5, False), (0.51, 0.6, True)])
def test_jacobian_bounds_are_checked_too(tmp_path, low, high, refuted):
    tables = line(kind="covering") | {"prior": {"jacobian_min": [[low]], "jacobian_max": [[high]]}}
    assert (hil.run(tables, tmp_path, rig=Bench(halving)).verdict == "prior-refuted") == refuted


@pytest.mark.parametrize(("declared", "refuted"), [(0.01, False), (0.009, True)])
def test_noise_at_its_bound_refutes_nothing(tmp_path, declared, refuted):
    result = hil.run(line(noise=declared), tmp_path, rig=Bench(halving, noise=0.01))
    assert (result.verdict == "prior-refuted") == refuted


@pytest.mark.parametrize("kind", ["scenario", "covering"])
def test_one_steep_spot_is_found_among_too_many_pairs_to_compare(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(prior_check, "COMPARISONS", 1)
    plant = RandomPlant(0, 2)

    def kinked(x, u):
        near = np.linalg.norm((x - plant.middle) / plant.scale, axis=1, keepdims=True)
        return plant(x, u) + plant.scale * np.maximum(0.06 - near, 0)

    result = hil.run(plant.campaign(kind=kind, samples=10_000), tmp_path, rig=Bench(kinked))
    assert result.verdict == "prior-refuted"


@pytest.mark.usefixtures("no_spot_check")
def test_a_slow_rig_is_spared_the_rest_once_the_prior_is_refuted(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "WATCH_SECONDS", 0.0)
    rig = Bench(halving)
    result = hil.run(line(lipschitz=0.4, samples=5000), tmp_path, rig=rig)
    assert result.verdict == "prior-refuted"
    assert result.experiments == rig.made < 200
    assert hil.run(line(samples=5000), tmp_path, rig=rig).certified
    assert rig.made == 3 * (5000 + 40)


def test_a_refutation_outlives_a_change_to_fewer_samples(tmp_path):
    def spiked(x, u):  # The spike lies between two cell centres.
        return halving(x, u) + 20 * np.maximum(0.02 - np.abs(x - 0.2), 0)

    rig = Bench(spiked)
    assert hil.run(line(), tmp_path, rig=rig).verdict == "prior-refuted"
    on_centres = line(kind="enclosure", samples=None)
    assert hil.run(on_centres, tmp_path / "unaware", rig=rig).certified
    assert hil.run(on_centres, tmp_path, rig=rig).verdict == "prior-refuted"
    assert hil.run(line(lipschitz=21.0), tmp_path, rig=rig).verdict != "prior-refuted"
