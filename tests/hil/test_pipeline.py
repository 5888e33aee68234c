import numpy as np
import pytest

import hil
from hil.campaign.loading import TEMPLATE
from hil_simulators.catalog import find_plant
from hil_simulators.virtual_rig import serve
from tests.support.truth import Bench, halving, line


def test_the_stages_add_up_to_the_run(tmp_path):
    whole = hil.run(TEMPLATE, tmp_path / "whole")
    out = tmp_path / "stages"
    assert hil.sample(TEMPLATE, out).stored == hil.plan(TEMPLATE).experiments
    assert hil.abstract(TEMPLATE, out).successor.shape == (2, 240)
    assert hil.certify(TEMPLATE, out).epsilon == whole.epsilon
    assert not hil.load(out).finished
    assert hil.synthesize(TEMPLATE, out).image_sha256 == whole.image_sha256
    assert hil.deploy(out).closed_loop == whole.closed_loop


@pytest.mark.usefixtures("no_spot_check")
def test_a_stage_that_lacks_samples_says_so_and_moves_nothing(tmp_path):
    rig = Bench(halving)
    hil.sample(line(), tmp_path, rig=rig)
    with pytest.raises(hil.BadInput, match=r"1,320 of the 1,620 experiments.*hil sample"):
        hil.certify(line(samples=500), tmp_path, rig=rig)
    assert rig.made == 1320


def test_python_executes_what_the_device_did(tmp_path):
    hil.run("bench-motor", tmp_path)
    run = hil.load(tmp_path)
    trace, controller = run.trace(), run.controller()
    assert [controller.step(x).tolist() for x in trace.states] == trace.inputs.tolist()
    assert set(trace.inputs.ravel()) == {0.0, 6.0}


def test_every_public_name_exists():
    assert sorted(hil.__all__) == sorted(name for names in hil._HOMES.values() for name in names)
    assert all(callable(getattr(hil, name)) for name in hil.__all__)


class Answering(hil.Adapter):
    closed = False

    def __init__(self, answer):
        self.answer = answer

    def step(self, x, u):
        return self.answer(x)

    def close(self):
        self.closed = True


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x * 1e300, "a huge number"),
        (lambda x: x[:, 0], "one column for each"),
        (lambda x: None, "one row for each"),
        (lambda x: "fast", "must return an array"),
        (lambda x: (x, x, [True]), "must return an array"),
    ],
)
def test_a_faulty_adapter_is_named_and_closed(tmp_path, answer, words):
    rig = Answering(answer)
    with pytest.raises(hil.BadInput, match=words):
        hil.run(line(), tmp_path, rig=rig)
    assert rig.closed
    assert hil.load(tmp_path).stored == 0
    assert words in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rig.url": "sim:dc-motor"}, "state: the campaign has 1 and the rig has 2"),
        ({"rig.url": "sim:motor"}, "no built-in plant 'motor'"),
        ({"rig.url": "python:plant.py"}, "python:FILE:NAME"),
        ({"input.values": [0, 60]}, "input.drive.values: 60 is past the rig's limits"),
        ({"input.safe": 60}, "input.drive.safe"),
        ({"state.range": [0, 900]}, "state.speed.range: 900"),
        ({"prior": None}, r"Add a \[prior\]"),
    ],
)
def test_a_campaign_that_does_not_fit_the_rig(tmp_path, changes, words):
    with pytest.raises(hil.BadInput, match=words):
        hil.run(hil.load_campaign(TEMPLATE, changes), tmp_path)


@pytest.fixture
def port():
    with serve(find_plant("bench-motor")) as url:
        yield url


def test_a_real_port_waits_for_consent(tmp_path, port):
    told = []
    for yes in (False, lambda what: told.append(what)):
        with pytest.raises(hil.BadInput, match="Nothing has moved"):
            hil.run(TEMPLATE, tmp_path, rig=port, yes=yes)
    assert port.rig.mechanism.motions == 0
    assert "480 experiments" in told[0]
    assert "until you stop it" in told[0]


@pytest.mark.parametrize("leave", [True, False])
def test_a_device_runs_on_only_if_the_campaign_says_so(tmp_path, port, leave):
    campaign = hil.load_campaign(TEMPLATE, {"deploy.steps": 10, "deploy.leave_running": leave})
    result = hil.run(campaign, tmp_path, rig=port, yes=True)
    assert result.certified
    assert result.closed_loop["running"] == leave == (port.rig.status().mode.name == "RUNNING")


def test_a_closed_loop_that_breaks_the_guarantee_withdraws_it(tmp_path):
    rig = Bench(halving)
    tables = line() | {"deploy": {"steps": 20}}
    assert hil.run(tables, tmp_path, rig=rig).certified
    rig.f = lambda x, u: halving(x, u) + 0.4
    result = hil.deploy(tmp_path, rig=rig)
    assert (result.verdict, result.cause, result.guarantee) == (
        "not-certified",
        "closed-loop",
        None,
    )
    with pytest.raises(hil.NoGuarantee):
        hil.load(tmp_path).controller()
    assert not hil.synthesize(tmp_path).certified


def test_a_start_outside_the_winning_set_is_moved_and_said_so(tmp_path):
    result = hil.run(hil.load_campaign(TEMPLATE, {"deploy.start": [41.0]}), tmp_path)
    assert result.certified
    assert 55 < result.closed_loop["start"][0] < 62
    assert "`deploy.start` is outside" in result.closed_loop["summary"]


@pytest.mark.parametrize("sampled_on", ["sim:bench-motor", "virtual:bench-motor"])
def test_a_simulators_samples_never_pass_for_a_ports(tmp_path, sampled_on):
    hil.sample(TEMPLATE, tmp_path, rig=sampled_on)
    with pytest.raises(hil.BadInput, match="has changed to a real rig"):
        hil.synthesize(TEMPLATE, tmp_path, rig=str(tmp_path / "port"))


def test_a_devices_samples_serve_with_the_device_away(tmp_path, port):
    hil.sample(TEMPLATE, tmp_path, rig=port, yes=True)
    result = hil.synthesize(TEMPLATE, tmp_path, rig=str(tmp_path / "unplugged"))
    assert result.certified
    assert "device:bench-motor" in str(result)


def test_a_log_is_read_again_under_other_inputs_and_never_relabelled(tmp_path):
    x = np.linspace(-1, 1, 41)
    rows = [f"{a},{u},{halving(a, u)}" for u in (-0.3, 0.0, 0.3) for a in x]
    (tmp_path / "log.csv").write_text("\n".join(["x0,u,y", *rows, ""]), encoding="utf-8")
    changes = {"rig.url": f"log:{tmp_path / 'log.csv'}", "log.next": {"x0": "y"}}
    three = hil.load_campaign(line(kind="covering"), changes)
    two = hil.load_campaign(three, {"input.values": [0.0, 0.3]})
    assert [hil.run(each, tmp_path / "out").experiments for each in (three, two)] == [123, 82]
    with pytest.raises(hil.BadInput, match=r"input\.values has changed"):
        hil.synthesize(three, tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["run", "deploy"])
@pytest.mark.parametrize(
    ("save", "error"), [("save_trace", hil.BadInput), ("save_report", KeyboardInterrupt)]
)
def test_an_error_after_the_loop_stops_a_controller_left_running(
    tmp_path, monkeypatch, port, stage, save, error
):
    def fail(*_):
        assert port.rig.status().mode.name == "RUNNING"
        raise error

    campaign = hil.load_campaign(TEMPLATE, {"deploy.steps": 10, "deploy.autostart": True})
    hil.sample(campaign, tmp_path, rig=port, yes=True)
    hil.synthesize(tmp_path)
    monkeypatch.setattr(f"hil.store.RunFolder.{save}", fail)
    with pytest.raises(error):
        getattr(hil, stage)(tmp_path, yes=True)
    assert port.rig.status().mode.name == "IDLE"
    port.rig.reset()
    assert port.rig.status().mode.name == "IDLE"
