import base64
import io
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import hil
from hil.reporting import maps, render_report, svg
from hil.reporting.charts import WIDE, Axis, Chart
from hil.reporting.scene import WON
from hil.store import RunFolder, SampleStore, previews
from hil_adapters.interface.trace import Trace
from tests.support import lag
from tests.support.command import call
from tests.support.lag import Lag


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [found[attribute] for _, found in self.tags if attribute in found]

    def pictures(self):
        """Each PNG, as a real decoder reads it."""
        blobs = (base64.b64decode(address.partition(",")[2]) for address in self.values("href"))
        return [np.array(Image.open(io.BytesIO(blob)).convert("RGBA"))[..., :3] for blob in blobs]


def page_of(run, failure=None):
    return Page(render_report(run, failure))


def test_the_verdict_comes_first_and_axes_have_names_and_units(tmp_path):
    run = lag.run(tmp_path, "scenario")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    order = ["CERTIFIED", "worst-case", "time (s)", run.result.guarantee, *run.result.assumptions]
    order += ["chosen inputs", "Diagnostics", f"ρ = {run.result.abf['rho']:.4g}", "Sample coverage"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    charts = page.values("aria-label")
    for wanted in ("valve (V) against level (m)", "level (m) against time", "V(x, x̂) against"):
        assert any(wanted in chart for chart in charts)
    assert all(address.startswith("data:") for address in page.values("href"))
    assert not page.values("src")


def test_the_picture_is_the_winning_set_the_right_way_up(tmp_path):
    changes = {"state.flow.cells": 40, "spec.stay": {"flow": [-0.7, 0.9]}}
    run = lag.run(tmp_path, changes=changes, states=2)
    winning = run.strategy().winning.reshape(60, 40)
    won, inputs = page_of(run).pictures()[:2]
    assert not winning[:, -1].any() and winning[:, 0].any()
    assert np.array_equal((won == list(bytes.fromhex(WON[1:]))).all(axis=2), winning.T[::-1])
    choice = run.strategy().choice.reshape(60, 40).T[::-1]
    colours = {
        (c, tuple(rgb)) for c, rgb in zip(choice.ravel(), inputs.reshape(-1, 3), strict=True)
    }
    assert len(colours) == len({rgb for _, rgb in colours}) == 3


def test_more_than_two_states_are_sliced(tmp_path):
    changes = {"state.cells": 12, "spec.reach": {"level": [0.3, 1.1]}}
    page = page_of(lag.run(tmp_path, changes=changes, states=3))
    assert page.text.count("Slice at heat = ") == 4
    assert any("heat (m) against level (m)" in chart for chart in page.values("aria-label"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "changes", "verdict", "said"),
    [
        ("enclosure", {"prior.lipschitz": 0.1}, "prior-refuted", "refuting samples"),
        ("enclosure", {"input.valve.values": [0.6]}, "no-controller", "Why there is no controller"),
        (
            "covering",
            {"input.valve.values": [5.0]},
            "not-certified",
            "every input leaves the state domain",
        ),
    ],
)
def test_a_failed_run_says_why(tmp_path, kind, changes, verdict, said):
    run = lag.run(tmp_path, kind, changes)
    text = page_of(run).text
    assert run.result.verdict == verdict
    assert said in text and run.result.assumptions[0] in text and "Guarantee" not in text


@pytest.mark.parametrize("made", [0, 50])
def test_an_unfinished_run_shows_what_stopped_it(tmp_path, capsys, made):
    rig = Lag()
    rig.fails_after = made
    with pytest.raises(hil.RigFault):
        lag.run(tmp_path, "scenario", rig=rig)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "UNFINISHED" in text and "The cable is out." in text
    assert f"{len(rig.made)} of 1,320" in text
    assert call(capsys, "report", tmp_path).status == 0
    assert call(capsys, "report", tmp_path / "absent").status == 2


def test_users_text_stays_text(tmp_path):
    odd = "\"'></svg><script>&amp;$x$"
    changes = {"name": odd, "state.unit": odd, "input.unit": odd, "state.level.name": f"{odd}1"}
    run = lag.run(tmp_path, changes=changes | {"state.cells": 20}, rig=Lag(identity=odd), states=3)
    page = page_of(run, failure=odd)
    assert "script" not in [tag for tag, _ in page.tags]
    assert f"CERTIFIED: {odd}," in page.text and f"Stopped: {odd}" in page.text
    assert any(f"{odd}1 ({odd})" in chart for chart in page.values("aria-label"))


def test_missed_starts_and_refinement_are_told_apart(tmp_path):
    rig = Lag()
    rig.reach = 1.0
    run = lag.run(tmp_path, "covering", {"method.samples": 8, "method.budget": 40}, rig)
    text = page_of(run).text
    assert "added by refinement" in text and "not reached" in text.partition("Sample coverage")[2]


@pytest.mark.slow
def test_v_gets_its_offset_back(tmp_path):
    run = lag.run(tmp_path, "scenario", {"method.basis": "quartic", "method.samples": 20_000})
    abf, trace = run.result.abf, run.trace()
    assert abf["offset"] > 0
    # A V that touches ρ at every tick must lie on ρ's line.
    at_limit = np.full(len(trace.ticks), abf["rho"] - abf["offset"])
    RunFolder(tmp_path).save_trace(replace(trace, values=at_limit))
    paths = [found for tag, found in page_of(run).tags if tag == "path"]
    at = next(i for i, found in enumerate(paths) if "stroke-dasharray" in found)
    assert paths[at]["d"].split()[-1] == paths[at + 1]["d"].split()[-1]


def test_a_basis_of_ones_own_is_set_against_the_precision(tmp_path):
    run = lag.run(
        tmp_path, "scenario", {"state.cells": 30, "method.samples": 3000}, basis=lag.own_basis()
    )
    assert f"ε̃² = {run.result.epsilon**2:.4g}" in page_of(run).text


@pytest.mark.slow
def test_a_large_run_is_drawn_alike_without_reading_its_batches(tmp_path, monkeypatch):
    run = lag.run(tmp_path, "scenario", {"state.cells": 9, "method.samples": 300}, states=2)
    small = page_of(run)
    monkeypatch.setattr(previews, "MOST_MEASURED", 0)
    monkeypatch.setattr(previews, "PART", 50)
    monkeypatch.delattr(SampleStore, "batches")
    assert page_of(run).values("d") == small.values("d")


def test_wanted_inputs_of_any_size_are_drawn_beside_the_applied_ones(tmp_path):
    run, ticks, zeros = lag.run(tmp_path), np.arange(4), np.zeros((4, 1))
    wanted = np.array([[0], [np.nan], [np.inf], [1e30]])
    RunFolder(tmp_path).save_trace(Trace(ticks, zeros, zeros, 0.0 * ticks, 0 * ticks, wanted))
    page = page_of(run)
    assert "changed 3 of 4 wanted inputs" in page.text
    assert "applied" in page.text
    assert not any(word in path for path in page.values("d") for word in ("nan", "inf"))


def test_a_long_trace_is_thinned_and_keeps_a_spike(tmp_path):
    run, ticks = lag.run(tmp_path), np.arange(300_000)
    x = np.sin(ticks)[:, None]
    RunFolder(tmp_path).save_trace(Trace(ticks, x, x.round(), 0.0 * ticks, 0 * ticks))
    assert len(render_report(run)) < 100_000
    for where in (1234, 300_002):
        y = np.zeros(300_003)
        y[where] = 1
        chart = Chart(Axis("t", 0, len(y)), Axis("y", -1, 1), WIDE)
        chart.line(np.arange(len(y)), y, "red")
        assert " 0L" in Page(svg.figure(chart)).values("d")[0] + "L"


def test_a_coarse_map_hides_no_losing_cell():
    cells = 2 * maps.MOST_PIXELS + 77
    for lost in (0, 1, 500, 501, cells - 1):
        choice = np.zeros((cells, 3), dtype=np.int16)
        choice[lost, 1] = -1
        pixels = maps.coarse(choice)
        touched = {int((lost + part) * maps.MOST_PIXELS / cells) for part in (0.001, 0.999)}
        assert set(np.flatnonzero(pixels[:, 1] == -1)) == touched and not pixels[:, 0].any()


@pytest.mark.parametrize(
    ("low", "high"), [(0, 1), (-1e15, 1e15), (1000.001, 1000.002), (1e-15, 3e-15), (-0.53, 0.53)]
)
def test_ticks_lie_on_the_axis_and_differ(low, high):
    ticks = Axis("x", low, high).ticks(5)
    assert 2 <= len({text for _, text in ticks}) == len(ticks) <= 6
    for value, text in ticks:
        assert float(text.replace("−", "-")) == pytest.approx(value, abs=1e-6 * (high - low))
        assert -1e-6 <= (value - low) / (high - low) <= 1 + 1e-6


@pytest.mark.slow
def test_a_report_loads_no_heavy_library(tmp_path):
    lag.run(tmp_path, "covering")
    code = """
import sys, hil
hil.report(sys.argv[1])
assert not {"matplotlib", "numba", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
