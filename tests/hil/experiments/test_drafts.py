"""`hil init --rig URL`."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

import hil
from hil.experiments.recordings import read_recordings
from hil.experiments.rigs import check_fit, open_rig
from hil_adapters.link.identity import Identity, Signal
from hil_simulators.catalog import PLANTS
from tests.support.command import call
from tests.support.fmus import build_fmu
from tests.support.logs import measured_file

RANDOM = np.random.default_rng(0)
K = np.arange(1500)
STEPS = np.repeat(RANDOM.uniform(1, 5, 30), 50)
SMOOTH = lfilter([0.2], [1, -0.8], RANDOM.normal(size=len(K)))


def lag(u, pole=0.8):
    return lfilter([0, 10 * (1 - pole)], [1, -pole], u) + RANDOM.normal(0, 0.02, len(u))


def csv(header, *columns, mark=","):
    np.savetxt(
        text := io.StringIO(), np.column_stack(columns), "%.10g", mark, header=header, comments=""
    )
    return text.getvalue()


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def init(url, content=None):
        if content is not None:
            (tmp_path / url.removeprefix("log:")).write_text(content, encoding="utf-8")
        done = call(capsys, "init", "lab/c.toml", "--rig", url)
        if done.status:
            assert done.status == 2 and not (tmp_path / "lab").exists()
            return done.err
        campaign = hil.load_campaign("lab/c.toml")
        assert not campaign.traits.needs_prior and campaign.spec.hold
        for channel in campaign.input:
            assert channel.levels().min() <= channel.safe <= channel.levels().max()
        return campaign

    return init


@pytest.mark.parametrize("url", [*(f"sim:{name}" for name in PLANTS), "virtual:servo-position"])
def test_a_rig_takes_the_campaign_that_was_written_for_it(init, url):
    campaign = init(url)
    with open_rig(campaign) as rig:
        check_fit(campaign, campaign.problem(), rig.info())
        for state, (low, high) in zip(campaign.state, rig.info().state_limits, strict=True):
            assert low <= state.range[0] < state.range[1] < high
            assert low > 0 or state.range[0] <= 0 <= state.range[1]
    assert all(channel.continuous for channel in campaign.input)


@pytest.mark.parametrize("url", ["virtual:bench-motor", "sim:bench-motor"])
def test_a_built_in_rig_has_the_names_and_units_of_its_example(init, url):
    campaign, example = init(url), hil.load_campaign("bench-motor")
    named = [[(q.name, q.unit) for q in (*c.state, *c.input)] for c in (campaign, example)]
    assert named[0] == named[1] == [("speed", "rad/s"), ("drive", "V")]


def test_a_devices_own_names_and_safe_input_are_used(init, monkeypatch):
    said = {"signals": (Signal("flow", "l/s"), Signal("pump", "V")), "safe_input": (0.5,)}
    unpack = Identity.unpack
    monkeypatch.setattr(Identity, "unpack", lambda *data: replace(unpack(*data), **said))
    campaign = init("virtual:bench-motor")
    assert (campaign.state[0].unit, campaign.spec.hold) == ("l/s", {"flow": 120})
    assert (campaign.input[0].name, campaign.input[0].safe) == ("pump", 0.5)


def test_a_tclab_is_described_without_opening_it(init):
    campaign = init("tclab:COM99")
    assert (campaign.state[0].range, campaign.input[0].range) == ([15, 85], [0, 100])
    assert (campaign.rig.period, campaign.spec.hold) == (20, {"T1": 50})


def test_an_fmu_gives_its_names_units_and_limits(init, tmp_path):
    build_fmu(tmp_path, version=3, says='fixedInternalStepSize="0.03"')
    campaign = init("fmu:lag.fmu")
    assert [(s.name, s.unit, s.range) for s in campaign.state] == [
        ("angle", "rad", [-1, 1]),
        ("speed", "", [-3.2, 3.2]),
    ]
    with open_rig(campaign) as rig:
        assert rig.step(np.zeros((1, 2)), np.ones((1, 1))).end.all()


def test_a_function_is_found_from_the_campaigns_folder_and_its_sizes_are_asked_for(init, tmp_path):
    (tmp_path / "plant.py").write_text("def step(x, u):\n    return x\n", encoding="utf-8")
    assert init("python:plant.py:step").rig.url == "python:../plant.py:step"
    assert "does not say how many states" in (tmp_path / "lab/c.toml").read_text("utf-8")


@pytest.mark.slow
def test_a_discrete_system_gives_its_own_period(init, tmp_path):
    pytest.importorskip("control")
    source = "import control\nplant = control.ss(0.5, 1, 1, 0, dt=1 / 3)\n"
    (tmp_path / "plant.py").write_text(source, encoding="utf-8")
    assert init("python:plant.py:plant").rig.period == 1 / 3


Y, SLOW, DRIVEN = lag(STEPS), lag(STEPS, 0.992), lag(SMOOTH)
LOGS = {
    "no names, no clock": (csv("", SMOOTH, DRIVEN, mark="\t"), SMOOTH, DRIVEN, 1),
    "the state first": (csv("", DRIVEN, SMOOTH, mark=" "), SMOOTH, DRIVEN, 1),
    "a counter first": (csv("", K + 1, STEPS, Y), STEPS, Y, 1),
    "names that say nothing": (csv("V1,V2", SMOOTH, DRIVEN), SMOOTH, DRIVEN, 1),
    "milliseconds": (csv("time,a,b", 20 * K + 5, Y, STEPS), STEPS, Y, 0.02),
    "minutes": (csv("Time (min),Q1,T1", K / 60, STEPS, SLOW), STEPS, SLOW, 20),
    "a loop": (
        csv("t_ms,Setpoint,rpm,error,Output", 10 * K, 10 * STEPS, Y, 10 * STEPS - Y, STEPS),
        STEPS,
        Y,
        0.01,
    ),
    "a closed loop": (csv("t,reference,angle", K / 4, STEPS, Y), STEPS, Y, 0.25),
    "two records": (csv("uVal,uEst,yVal,yEst", SMOOTH, STEPS, DRIVEN, Y), STEPS, Y, 1),
    "a serial plotter": (
        "".join(
            f"10:{k // 600:02}:{k % 600 / 10:06.3f} -> Speed:{y:.10g},PWM:{u:.10g}\n"
            for k, u, y in zip(K, STEPS, Y, strict=True)
        ),
        STEPS,
        Y,
        0.1,
    ),
    "a table of transitions": (csv("a,b,a_next", Y[:-1], STEPS[:-1], Y[1:]), STEPS, Y, 1),
    "odd names": (csv('t,a "b\\,скорость [м/с]', K, STEPS, Y, mark=","), STEPS, Y, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", LOGS)
def test_a_logs_input_state_and_period_are_found(init, form):
    content, u, y, period = LOGS[form]
    campaign = init("log:run.csv", content)
    transitions = read_recordings(campaign).transitions()
    assert campaign.rig.period == period
    assert len(transitions) == len(K) - transitions.stride
    assert transitions.end.ravel() == pytest.approx(y[transitions.stride :])
    assert transitions.input[0] == pytest.approx(u[: transitions.stride].mean())


def test_a_second_state_is_kept_where_the_first_depends_on_it(init):
    speed = lag(SMOOTH, 0.9)
    angle = lfilter([0, 1], [1, -0.9], speed)
    campaign = init("log:run.csv", csv("t,u,angle,speed,temp", K, SMOOTH, angle, speed, SLOW))
    assert campaign.state_names == ("angle", "speed")


def test_an_uneven_clock_gets_a_period_that_keeps_its_transitions(init):
    clock = np.cumsum(RANDOM.integers(500, 10_000, len(K)))
    assert len(read_recordings(init("log:run.csv", csv("", clock, STEPS, Y))).start) > 0.98 * len(K)


def test_arrays_and_two_files(init, tmp_path):
    savemat(tmp_path / "u.mat", {"uEst": STEPS, "Ts": 4.0, "gains": [1, 2, 3]})
    np.savetxt(tmp_path / "y.dat", Y)
    campaign = init("log:u.mat+y.dat")
    assert (campaign.rig.period, campaign.input_names, campaign.state_names) == (
        4,
        ("uEst",),
        ("y",),
    )
    assert np.array_equal(read_recordings(campaign).end[:, 0], Y[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "period", "held", "transitions"),
    [
        ("tacho_prbs_10hz.csv", 0.1, "y", 199),
        ("tacho_levels_2000.csv", 0.1, "y", 1999),
        ("tacho_levels_4000.csv", 0.1, "y", 3999),
        ("tclab_step_no_header.csv", 20, "x", 551),
        ("tclab_two_heaters.txt", 20, "Temperature_1", 579),
        ("ufjf_step_semicolon.csv", 0.02, "Velocidade", 9981),
    ],
)
def test_every_measured_file_gives_a_campaign_that_reads_it(init, name, period, held, transitions):
    campaign = init(f"log:{measured_file(name)}")
    assert (campaign.rig.period, [*campaign.spec.hold]) == (period, [held])
    assert hil.plan(campaign).experiments == transitions
    assert "confidence" not in str(hil.plan(campaign))


@pytest.mark.parametrize(
    ("url", "content", "words"),
    [
        ("run.csv", csv("u,y", STEPS, Y), "--rig log:run.csv"),
        ("log:run.csv", csv("t,u,y", K, 0 * K, Y), "Record while the input changes"),
        ("log:run.csv", csv("u,y", SMOOTH[:4], Y[:4]), "only 4 readable rows"),
        ("log:run.csv", csv("u,y", STEPS, np.where(K == 7, 9.9e37, Y)), "line 9 has the value"),
        ("log:absent.csv", None, "no file"),
        ("sim:motor", None, "bench-motor"),
        ("python:plant.py", None, "python:FILE:NAME"),
    ],
    ids=range(7),
)
def test_what_gives_no_campaign_is_refused_and_nothing_is_written(init, url, content, words):
    assert words in " ".join(init(url, content).split())
