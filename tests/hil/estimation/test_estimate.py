import json
import sys
import tomllib

import numpy as np
import pytest
from scipy.stats import weibull_max

import hil
from hil.cli import main
from hil.estimation import estimate
from hil.estimation.prior import suggest_prior
from hil.estimation.wood_zhang import estimate_slopes, weibull_end
from hil.methods.prior_check import check_prior
from hil.problem.samples import Samples


def tables(states, **more):
    return {
        "rig": {"url": "sim:jet-engine", "period": 0.01},
        "state": [{"name": f"x{i}", "cells": 30, **state} for i, state in enumerate(states)],
        "input": [{"name": "u", "values": [0.0]}],
        "method": {"kind": "enclosure"},
        **more,
    }


def suggest(pairs, states, **options):
    """Also check that the printed table loads, and that the samples do not refute it."""
    source = tables(states, input=[{"name": "u", "values": list(range(len(pairs)))}])
    samples = Samples(*zip(*pairs, strict=True), np.full(len(states), 1e-13))
    found = suggest_prior(hil.load_campaign(source).problem(), samples, **options)
    assert tomllib.loads(str(found)) == {"prior": found.prior}
    noises = {f"state.x{i}.noise": noise for i, noise in enumerate(found.noise)}
    check_prior(hil.load_campaign(source, {"prior": found.prior, **noises}).problem(), samples)
    return found


UNIT = {"range": [0, 1]}
LINE = np.random.default_rng(0).random((400, 1))


@pytest.mark.parametrize("noise", [0.0, 0.001, 0.01])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_suggestion_holds_the_true_slopes_and_is_not_vast(n, noise):
    random = np.random.default_rng(n)
    side = 10 ** random.uniform(-2, 2, n)
    low, error = side * random.uniform(-3, 3, n), noise * side
    a, b, w = (random.uniform(-size, size, (n, n)) for size in (1, 0.1, 4))
    z = random.random((700 * n, n))
    x, y = (
        low + side * value + error * random.choice([-1, 1], z.shape)
        for value in (z, z @ a.T + np.sin(z @ w.T) @ b.T)
    )
    states = [
        {"range": [low[i], low[i] + side[i]], "noise": error[i], "scale": side[i]} for i in range(n)
    ]
    found = suggest([(x, y)], states)
    dense = random.uniform(-0.1, 1.1, (20_000, n)).clip(0, 1)
    true = a + b @ (np.cos(dense @ w.T)[:, :, None] * w)
    lipschitz = np.linalg.norm(true, 2, axis=(1, 2)).max()
    least, most = (np.array(found.prior[f"jacobian_{end}"]) for end in ("min", "max"))
    least, most = (values * side / side[:, None] for values in (least, most))
    assert found.largest_slope <= lipschitz * 1.001 and lipschitz <= found.prior["lipschitz"]
    assert np.all(least <= true) and np.all(true <= most)
    assert np.mean(most - least) < 2 * np.ptp(true, axis=0).mean() + 100 * noise
    assert not found.notes


def test_the_weibull_fit_agrees_with_scipy_and_finds_no_end_to_a_heavy_tail():
    maxima = 2 - np.random.default_rng(0).weibull(3, 2000)
    _, likeliest, _ = weibull_max.fit(maxima, 3, loc=2, scale=1)
    # The ends that are tried lie a quarter of their distance from the largest sample apart.
    assert weibull_end(maxima) - maxima.max() == pytest.approx(likeliest - maxima.max(), rel=0.25)
    assert weibull_end(np.random.default_rng(0).pareto(2, 200)) is None


def test_wood_and_zhang_find_a_known_constant():
    x = np.random.default_rng(0).uniform(-1, 1, (3000, 1))
    slopes = estimate_slopes(x, x - x**3 / 3, 0.0, np.random.default_rng(0))
    assert slopes.largest <= 1 and slopes.limit == pytest.approx(1, abs=1e-3)


def test_stated_noise_is_not_taken_for_slope():
    x, y = (
        v + np.random.default_rng(k).uniform(-0.01, 0.01, v.shape)
        for k, v in [(1, LINE), (2, LINE / 2)]
    )
    assert 0.5 <= suggest([(x, y)], [UNIT | {"noise": 0.01}]).prior["lipschitz"] < 0.56
    assert estimate_slopes(x, y, 0.0, np.random.default_rng(0)).largest > 5


def test_noise_that_was_not_stated_is_pointed_out():
    y = LINE / 2 + np.random.default_rng(1).uniform(-0.01, 0.01, LINE.shape)
    found = suggest([(LINE, y)], [UNIT])
    assert 0.01 <= found.noise[0] < 0.03 and f"noise = {found.noise[0]}" in found.notes[0]
    assert 0.5 <= found.prior["lipschitz"] < 0.6


def test_two_ends_from_one_start_raise_the_noise():
    x = np.vstack([LINE, LINE[:1]])
    y = x / 2
    y[-1] += 0.01
    assert suggest([(x, y)], [UNIT]).noise[0] >= 0.005


def test_a_steep_spot_that_the_fits_miss_still_widens_the_bounds():
    x = np.linspace(0, 1, 60_000)[:, None]
    y = x / 2
    y[30_000] += 1e-5
    found = suggest([(x, y)], [UNIT])
    assert found.prior["lipschitz"] >= 1.09 and found.prior["jacobian_min"][0][0] <= -0.09


def test_per_input_values_and_what_the_data_lack():
    pairs = [(LINE, 0.2 * LINE), (LINE / 2, 0.4 * LINE), (LINE[:2], LINE[:2] / 2)]
    found = suggest(pairs, [UNIT], per_input=True)
    assert found.prior["lipschitz"] == pytest.approx([0.2, 0.8, 0.8], abs=1e-3)
    assert "1 of the 3 inputs" in found.notes[0] and "only 50%" in found.notes[1]
    assert 0.19 <= suggest(pairs, [UNIT]).prior["jacobian_min"][0][0] <= 0.2


@pytest.mark.parametrize("x", [np.hstack([LINE, LINE]), np.ones((50, 2)), np.eye(2)])
def test_starts_that_do_not_span_the_states_give_no_estimate(x):
    with pytest.raises(hil.BadInput, match="Nothing can be estimated"):
        suggest([(x, x)], [UNIT, UNIT])


def test_from_no_prior_to_a_run_that_reuses_the_samples(tmp_path, monkeypatch, capsys):
    source = tables(
        [{"range": [-0.5, 0.5], "cells": 40}] * 2,
        method={"kind": "enclosure", "samples": [15, 15], "budget": 300},
    )
    found = estimate(source, tmp_path)
    # The first entry is 1 − 0.01·(3x + 1.5x²), which is steepest at the very edges of X.
    assert 0.975 < found.prior["jacobian_min"][0][0] <= 0.98125
    assert 1.01125 <= found.prior["jacobian_max"][0][0] < 1.018
    assert "ESTIMATES" in str(found)
    monkeypatch.setattr(sys, "argv", ["hil", "estimate", str(tmp_path), "--json"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert json.loads(capsys.readouterr().out)["prior"] == found.prior
    pasted = hil.load_campaign(source, {**tomllib.loads(str(found)), "method.budget": None})
    assert hil.abstract(pasted, tmp_path).exists.any()  # It needs every sample, and takes none.
    assert found.experiments == 225


@pytest.mark.parametrize("size", [{"threshold": 0.001}, {"samples": 10**6}])
def test_a_scenario_with_no_prior_draws_only_its_first_starts(tmp_path, size):
    source = tables([{"range": [-0.5, 0.5], "cells": 5}] * 2, method={"kind": "scenario", **size})
    assert estimate(source, tmp_path).experiments == 25 + 200
