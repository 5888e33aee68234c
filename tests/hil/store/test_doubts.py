"""Samples that a failing sensor may have spoiled are set aside, kept, and taken again."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import hil
from hil.experiments import transition_sampling
from hil_adapters.interface.errors import SensorFault

CAMPAIGN = {
    "name": "lag",
    "rig": {"url": "own", "period": 0.1},
    "state": [{"name": "x", "range": [-1.0, 1.0]}],
    "input": [{"name": "u", "range": [-1.0, 1.0]}],
    "method": {"kind": "calibrated", "budget": 200, "miss": 0.05},
    "spec": {"hold": {"x": 0.5}},
}
STUCK = 0.123


class Lag(hil.StreamAdapter):
    """Its sensor sticks at step `dies`, and `error` is raised at step `noticed`."""

    moves_hardware = False

    def __init__(self, dies=np.inf, noticed=np.inf, error=None):
        self.x, self.steps, self.dies, self.noticed, self.error = 0.0, 0, dies, noticed, error

    def measure(self):
        return [STUCK if self.steps >= self.dies else self.x]

    def hold(self, u):
        if self.steps >= self.noticed:
            self.noticed = np.inf
            raise self.error
        self.x, self.steps = 0.8 * self.x + 0.2 * u[0] + 0.01, self.steps + 1


@pytest.fixture(autouse=True)
def a_batch_for_each_step(monkeypatch):
    monkeypatch.setattr(transition_sampling, "BATCH_SECONDS", 0)


def kept_after(folder, rig):
    with pytest.raises(hil.RigFault) as raised:
        hil.sample(CAMPAIGN, folder, rig=rig)
    return hil.load(folder).columns(), str(raised.value)


@pytest.mark.slow
def test_the_frozen_samples_are_set_aside_kept_and_taken_again(tmp_path):
    kept, said = kept_after(tmp_path, Lag(50, 70, SensorFault("It died.")))
    assert said.startswith("It died. The last 21 sample(s) may be spoiled")
    assert len(kept["x"]) == 49
    with closing(sqlite3.connect(tmp_path / "samples.sqlite")) as database:
        assert database.execute("SELECT sum(count) FROM set_aside").fetchone() == (21,)
    whole = hil.sample(CAMPAIGN, tmp_path, rig=Lag()).columns()
    assert len(whole["x"]) == 200
    assert whole["x_next"] == pytest.approx(0.8 * whole["x"] + 0.2 * whole["u"] + 0.01)


def test_any_other_fault_sets_nothing_aside(tmp_path):
    kept, _ = kept_after(tmp_path, Lag(50, 70, hil.RigFault("The cable was pulled.")))
    assert (len(kept["x"]), kept["x_next"][-1]) == (70, STUCK)


def test_only_the_samples_of_this_command_are_doubted(tmp_path):
    kept_after(tmp_path, Lag(noticed=30, error=hil.RigFault("The cable was pulled.")))
    kept, said = kept_after(tmp_path, Lag(noticed=40, error=SensorFault("Swapped.", np.inf)))
    assert (len(kept["x"]), "last 40 sample" in said) == (30, True)
