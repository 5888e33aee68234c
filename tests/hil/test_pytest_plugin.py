import subprocess
import sys
from pathlib import Path

import pytest

import hil
from hil_simulators.catalog import find_plant
from hil_simulators.virtual_rig import serve

pytest_plugins = ["pytester"]

CAMPAIGN = """
[rig]
url = "{url}"
period = 0.01
[[state]]
name = "speed"
range = [50.0, 90.0]
cells = 80
[[input]]
name = "drive"
values = [0.0, 6.0]
[prior]
lipschitz = 0.92
[method]
kind = "enclosure"
[deploy]
steps = 10
"""
TESTS = """
import numpy as np, pytest

pytestmark = pytest.mark.hil("motor.toml"{simulator})

def test_motor(hil_rig, hil_certifies):
    assert hil_rig.moves_hardware == {hardware}
    assert not hil_certifies({changes}).closed_loop["running"]
    assert 60 < hil_rig.step(np.array([[70.0]]), np.array([[0.0]])).end[0, 0] < 70
"""


@pytest.fixture
def run_tests(pytester, monkeypatch):
    """Runs pytest in this process, with only this plugin, on one test of a motor."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    # Pytester forgets what a run imported, and compiled modules can't be imported twice.
    monkeypatch.setattr("_pytest.pytester.SysModulesSnapshot.restore", lambda self: None)

    def run(*options, url="sim:bench-motor", simulator="", hardware=False, changes="", test=None):
        folder = pytester.mkdir("checks")
        (folder / "motor.toml").write_text(CAMPAIGN.format(url=url), encoding="utf-8")
        text = test or TESTS.format(simulator=simulator, hardware=hardware, changes=changes)
        (folder / "test_motor.py").write_text(text, encoding="utf-8")
        own = "-p", "hil.pytest_plugin", "--import-mode=importlib", "-rs"
        return pytester.runpytest_inprocess(*own, *options)

    yield run
    sys.modules.pop("checks.test_motor", None)
    sys.modules.pop("checks", None)


def test_the_simulator_is_the_default(run_tests):
    run_tests().assert_outcomes(passed=1)


def test_a_failure_shows_the_verdict(run_tests):
    result = run_tests(changes='{"prior.lipschitz": 0.5}')
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["PRIOR REFUTED: motor*", "*The data contradict prior.lipschitz*"])


def test_hardware_is_left_alone_unless_it_is_named(run_tests):
    with serve(find_plant("bench-motor")) as url:
        result = run_tests(url=url)
        assert url.rig.mechanism.motions == 0
    result.assert_outcomes(skipped=1)
    result.stdout.fnmatch_lines(["*is hardware. Pass --hil-rig*"])


def test_an_adapter_from_a_file_is_left_alone_if_it_is_hardware(run_tests, tmp_path):
    driver = "import hil\nrig = hil.FunctionAdapter(lambda x, u: 1 / 0)\nrig.moves_hardware = True"
    (tmp_path / "driver.py").write_text(driver, encoding="utf-8")
    run_tests(url=f"python:{tmp_path / 'driver.py'}:rig").assert_outcomes(skipped=1)


def test_a_campaign_for_hardware_can_name_its_simulator(run_tests):
    with serve(find_plant("bench-motor")) as url:
        run_tests(url=url, simulator=', simulator="sim:bench-motor"').assert_outcomes(passed=1)
        assert url.rig.mechanism.motions == 0


def test_the_option_moves_the_hardware_and_keeps_its_samples(run_tests):
    with serve(find_plant("bench-motor")) as url:
        result = run_tests(f"--hil-rig={url}", hardware=True)
        assert url.rig.mechanism.motions == 161
    result.assert_outcomes(passed=1)
    (folder,) = Path("runs").glob("pytest-*/test_motor-*")
    assert hil.load(folder).result.rig.startswith("device:bench-motor")


def test_a_chosen_folder_is_used(run_tests, tmp_path):
    run_tests(f"--hil-out={tmp_path}").assert_outcomes(passed=1)
    assert [hil.load(folder).finished for folder in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize(
    ("how", "said"),
    [
        ({"url": "sim:absent"}, "hil: There is no built-in plant 'absent'*"),
        ({"test": "def test_unmarked(hil_rig): pass"}, "Name the campaign with*"),
    ],
)
def test_bad_input_is_one_plain_line(run_tests, how, said):
    result = run_tests(**how)
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines([said])
    result.stdout.no_fnmatch_line("*raise *")


def test_workers_can_not_share_a_rig(run_tests):
    result = run_tests("-p", "xdist.plugin", "-n", "2", "--hil-rig=sim:bench-motor")
    assert result.ret == pytest.ExitCode.USAGE_ERROR


def test_it_is_installed_and_loads_nothing_heavy():
    code = """
import sys
from importlib.metadata import entry_points
entry_points(group="pytest11")["hil"].load()
assert "hil.pytest_plugin" in sys.modules and not {"numpy", "pydantic"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_calibrated_run_passes_only_a_test_that_asks_for_one(run_tests):
    test = """
import pytest
pytestmark = pytest.mark.hil("motor.toml")
CHANGES = {"method.kind": "calibrated", "deploy.trials": 3}

def test_certified(hil_certifies):
    hil_certifies(CHANGES)

def test_calibrated(hil_certifies):
    assert hil_certifies(CHANGES, verdict="calibrated").tried
"""
    outcome = run_tests(test=test)
    outcome.assert_outcomes(passed=1, failed=1)
    outcome.stdout.fnmatch_lines(['*call hil_certifies(verdict="calibrated")*'])
