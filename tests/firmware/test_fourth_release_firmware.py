"""This host with the sketch of library 1.2.0. Its release built the file; never build it again."""

import numpy as np
import pytest

import hil
from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from tests.support.bench import let_pass
from tests.support.command import call
from tests.support.firmware import TEST_C, check_runs_as_python
from tests.support.laws import image_of, motor_law

RELEASED = TEST_C.with_name("released") / "uno-1.2.0.elf"

pytestmark = pytest.mark.slow


def test_it_runs_a_law_as_python_does(emulator):
    with emulate(emulator, RELEASED, hurry=True) as bench, SerialAdapter(bench.port) as rig:
        assert check_runs_as_python(rig, image_of(motor_law(), rig.period), 6) >= 2


def test_it_is_sampled_and_follows_a_set_point(emulator, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    log = tmp_path / "log"
    with emulate(emulator, RELEASED, log=log, hurry=True) as bench:
        assert call(capsys, "init", "--rig", bench.port, "--hold", "speed=80").status == 0
        shorter = {"method.budget": 600, "deploy.trials": 2, "deploy.steps": 60}
        result = hil.run(hil.load_campaign("campaign.toml", shorter), "run", yes=True)
        assert (result.verdict, result.tried) == ("calibrated", True)
        with hil.connect(bench.port) as device:
            device.set(speed=120)
        let_pass(bench, log, 1)
        assert np.abs(let_pass(bench, log, 1).speed - 120).max() <= 0.4
