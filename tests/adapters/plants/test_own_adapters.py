"""`python:FILE:NAME` with an adapter, and the guide's instrument on pyvisa-sim."""

import re
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

import hil
from tests.support.command import call

GUIDE = Path(__file__).parents[3] / "docs" / "guides" / "plants.md"
DRIVER = """
import hil

class Tank(hil.StreamAdapter):
    moves_hardware = True
    level = 0.1

    def __init__(self, period=1.0):
        self.period = period

    def info(self):
        return hil.RigInfo("tank", period=self.period, state_limits=((0.0, 2.0),))

    def open(self):
        print("open", file=open("calls", "a"), flush=True)

    def measure(self):
        return [self.level]

    def hold(self, u):
        print("hold", file=open("calls", "a"), flush=True)

class Falling(Tank):
    def restart(self):
        pass

class Unplugged(Tank):
    def open(self):
        raise OSError("no such instrument")

class Needy(Tank):
    def __init__(self, address):
        pass

tank = Tank(0.5)

def make():
    return Tank(0.5)

def forgets():
    Tank()
"""
INSTRUMENTS = r"""
spec: "1.1"
devices:
  supply:
    eom: {GPIB INSTR: {q: "\n", r: "\n"}}
    properties:
      volts:
        default: 0.0
        getter: {q: "VOLT?", r: "{:.3f}"}
        setter: {q: "VOLT {:f}"}
        specs: {min: 0, max: 12, type: float}
  meter:
    eom: {GPIB INSTR: {q: "\n", r: "\n"}}
    properties:
      temperature:
        default: 20.0
        getter: {q: "MEAS:TEMP?", r: "{:.2f}"}
        setter: {q: "SIM {:f}"}
        specs: {type: float}
resources:
  GPIB0::5::INSTR: {device: supply}
  GPIB0::22::INSTR: {device: meter}
"""


@pytest.fixture
def hil_here(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rig.py").write_text(DRIVER, encoding="utf-8")
    return lambda *words: call(capsys, *words)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(("name", "period"), [("Tank", 0.1), ("tank", 0.5), ("make", 0.5)])
def test_a_class_an_instance_or_a_factory_is_a_real_rig_that_waits_for_consent(
    hil_here, name, period
):
    assert hil_here("init", "--rig", f"python:rig.py:{name}", "--hold", "level=1").status == 0
    tables = tomllib.loads(Path("campaign.toml").read_text("utf-8"))
    assert (tables["rig"]["period"], tables["method"]["kind"]) == (period, "feedback")
    refused = hil_here("run", "campaign.toml")
    assert refused.status == 2 and "Nothing has moved" in refused.err
    assert set(Path("calls").read_text().split()) == {"open"}


def test_an_adapter_that_restarts_is_drafted_for_episodes(hil_here):
    assert "will fall at first" in " ".join(
        hil_here("init", "--rig", "python:rig.py:Falling").out.split()
    )
    refused = hil_here("run", "campaign.toml")
    assert "Nothing has moved" in refused.err and "fall" in refused.err


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("Unplugged", 4, "Unplugged.open raised OSError: no such instrument"),
        ("Needy", 2, "name an instance"),
        ("forgets", 2, "returned None"),
        ("Tnak", 2, "Tank"),
    ],
)
def test_an_adapter_that_fails_is_explained(hil_here, name, status, words):
    done = hil_here("init", "--rig", f"python:rig.py:{name}")
    assert done.status == status and words in done.err


@pytest.mark.slow
def test_the_guides_instrument_holds_a_temperature_over_pyvisa(hil_here, monkeypatch):
    pyvisa = pytest.importorskip("pyvisa")
    pytest.importorskip("pyvisa_sim")
    driver = re.search(r"```python\n(# oven\.py.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)[1]
    # pyvisa-sim has no dynamics and no clock, so the oven warms up while the driver sleeps.
    Path("oven.py").write_text(driver.replace("import time", "from hil_test_oven import time"))
    Path("instruments.yaml").write_text(INSTRUMENTS, encoding="utf-8")
    monkeypatch.setenv("PYVISA_LIBRARY", f"{Path('instruments.yaml').resolve()}@sim")

    class Oven:
        now, temperature = 0.0, 20.0

        def monotonic(self):
            return self.now

        def instrument(self, address):
            ends = {"read_termination": "\n", "write_termination": "\n"}
            return pyvisa.ResourceManager().open_resource(f"GPIB0::{address}::INSTR", **ends)

        def sleep(self, seconds):
            self.now += seconds
            with self.instrument(5) as supply, self.instrument(22) as meter:
                self.temperature += seconds * (
                    20 + 6 * float(supply.query("VOLT?")) - self.temperature
                )
                meter.write(f"SIM {self.temperature:.3f}")

    oven = Oven()
    monkeypatch.setitem(sys.modules, "hil_test_oven", SimpleNamespace(time=oven))
    monkeypatch.setattr("hil.experiments.timing.perf_counter", oven.monotonic)
    flags = "--hold", "temperature=60", "--range", "temperature=15:90", "--range", "volts=0:12"
    assert hil_here("init", "--rig", "python:oven.py:Oven", *flags).status == 0
    assert oven.now == 0
    with open("campaign.toml", "a", encoding="utf-8") as file:
        file.write("[deploy]\ntrials = 0\n")
    assert hil_here("run", "campaign.toml", "--out", "run", "--yes").status == 0
    assert oven.temperature == pytest.approx(60, abs=0.2)
    assert hil.load("run").result.model["static_gain"] == pytest.approx(6, rel=0.05)
    with oven.instrument(5) as supply:
        assert float(supply.query("VOLT?")) == 0

    monkeypatch.setattr(pyvisa, "ResourceManager", None)  # With its samples it needs no instrument.
    assert hil_here("synthesize", "campaign.toml", "--out", "run").status == 0
