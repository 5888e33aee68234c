"""Gymnasium's own pendulum, sampled with no prior and shielded."""

import numpy as np
import pytest

import hil

gymnasium = pytest.importorskip("gymnasium")

PENDULUM = {
    "rig": {"url": "gym:Pendulum-v1", "period": 0.05},
    "state": [{"name": "angle", "range": [-0.6, 0.6]}, {"name": "speed", "range": [-3.0, 3.0]}],
    "input": [{"name": "torque", "range": [-2.0, 2.0]}],
    "method": {"kind": "calibrated"},
    "spec": {"stay": {"angle": [-0.3, 0.3]}},
    "deploy": {"steps": 0},
}
UPRIGHT = {"x_init": 0.05, "y_init": 0.05}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return hil.load(hil.run(PENDULUM, tmp_path_factory.mktemp("pendulum")).folder)


def furthest(env, agent, steps):
    env.reset(seed=0, options=UPRIGHT)
    env.action_space.seed(0)
    most = 0.0
    for _ in range(steps):
        env.step(agent(env))
        most = max(most, abs(env.unwrapped.state[0]))
    return most


@pytest.mark.parametrize(
    "agent",
    [lambda env: env.action_space.sample(), lambda env: 2 * np.sign(env.unwrapped.state[:1])],
    ids=["random", "pushing"],
)
def test_an_agent_drops_the_pendulum_only_without_the_shield(run, agent):
    env = gymnasium.make("Pendulum-v1")
    assert furthest(env, agent, 500) > np.pi / 2
    assert furthest(hil.shield_env(env, run.shield()), agent, 10_000) <= 0.3


@pytest.mark.filterwarnings("ignore")  # It prefers no wrapper, and actions from -1 to 1.
def test_it_passes_gymnasiums_checker(run):
    from gymnasium.utils.env_checker import check_env

    env = hil.shield_env(gymnasium.make("Pendulum-v1"), run.shield())
    check_env(env, skip_render_check=True)
    env.reset(seed=0, options=UPRIGHT)
    assert env.step([0.25])[-1]["shield"] == "passed"
    env.unwrapped.state = np.array([3.0, 0.0])
    info = env.step([1.0])[-1]
    assert (info["shield"], info["applied"]) == ("outside", [0])


def test_an_environment_with_discrete_actions_is_a_rig():
    rig, x = hil.GymAdapter(gymnasium.make("CartPole-v1"), period=0.04), np.zeros((2, 4))
    left, right = rig.step(x, np.array([[0.0], [1.0]]))
    assert left[1] == pytest.approx(-0.39, abs=0.01) and np.allclose(left, -right)
    with pytest.raises(hil.BadInput, match="whole numbers"):
        rig.step(x, np.full((2, 1), 0.5))


@pytest.mark.parametrize(
    ("name", "period", "words"),
    [
        ("Nope-v0", 1, "no environment"),
        ("FrozenLake-v1", 1, "state"),
        ("Pendulum-v1", 0.07, "0.05"),
    ],
)
def test_what_can_not_serve_is_named(name, period, words):
    with pytest.raises(hil.BadInput, match=words):
        hil.GymAdapter(name, period=period)
