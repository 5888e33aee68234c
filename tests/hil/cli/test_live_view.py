"""The live view and its keys, for loops with and without set-points."""

import io
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console
from rich.live import Live

from hil.cli.live_view import LiveView, Orders, live_view
from hil.cli.screen import LoopState
from hil.deployment.device_setup import DeviceSetup, Names
from hil_adapters.interface.trace import Trace
from hil_adapters.link.status import SetPoint
from tests.support.released import released_run

TANKS = Names(("left", "right"), ("pump",), ("cm", "cm", "V"))
LEVELS = [SetPoint(12.0, 0, 5.0, 15.0, 0.2, 0), SetPoint(8.0, 1, 0.0, 8.15, 0.1, 0)]
LAW = LoopState(period=0.5, ticks=3, set_points=LEVELS, recoveries=7, has_model=True)
TABLE = LoopState(period=0.5, ticks=3)


def trace(value=0.0, wanted=None):
    states = np.array([[11.0, 8.0], [11.5, 8.2], [12.1, 8.4]])
    return Trace(np.arange(3), states, np.ones((3, 1)), np.full(3, value), np.zeros(3), wanted)


def shown(loop, ticks, width=100, keys="", on_host=False):
    view = LiveView("tanks", TANKS, lambda: keys, on_host=on_host)
    view.show(ticks, loop)
    console = Console(file=io.StringIO(), width=width)
    live = Live(console=console, auto_refresh=False)
    view.draw(live)
    console.print(live.renderable)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [60, 120])
def test_it_shows_units_and_each_set_point_with_its_band(width):
    text = shown(LAW, trace(), width, keys="\t")
    assert "left (cm)" in text and "pump (V)" in text and "outside interval 7" in text
    assert "  left set-point 12 ± 0.2 cm, error +0.1, in the band" in text
    assert "> right set-point 8 ± 0.1 cm, error +0.4, outside the band" in text
    assert "move right by 0.1" in text and ("least" in text) == (width > 60)


def test_a_small_number_is_not_cut_short():
    assert "-6.37e-06" in shown(LAW, trace(value=-6.36861e-6))


def test_it_shows_only_what_means_something_for_the_controller():
    words = ("residual", "ABF", "recoveries", "wanted", "set-point", "[+]")

    def found(text):
        return [word for word in words if word in text]

    assert found(shown(TABLE, trace())) == []
    assert found(shown(TABLE, trace(value=0.3))) == ["ABF", "recoveries"]
    assert found(shown(TABLE, trace(wanted=np.zeros((3, 1))))) == ["wanted"]
    assert found(shown(LAW, trace())) == ["residual", "set-point", "[+]"]


@pytest.mark.parametrize(
    ("keys", "on_host", "orders"),
    [
        ("++-\t+++", False, Orders(set_points=pytest.approx({"left": 12.1, "right": 8.15}))),
        ("\t\t-", False, Orders(set_points=pytest.approx({"left": 11.9}))),
        ("q", False, Orders(quit=True)),
        ("S", False, Orders(stop=True)),
        ("q", True, Orders(quit=True, stop=True)),
    ],
)
def test_the_keys_give_orders(keys, on_host, orders):
    assert LiveView("tanks", TANKS, lambda: keys, on_host=on_host).show(trace(), LAW) == orders


def test_a_tables_band_is_shown_only_for_the_device_that_holds_it(tmp_path):
    run = released_run("4/table", tmp_path)
    setup, (low, high) = DeviceSetup(str(run.folder)), run.result.band["speed"]
    assert setup.fixed_set_points(SimpleNamespace(holds=lambda image: False)) == []
    (fixed,) = setup.fixed_set_points(SimpleNamespace(holds=run.image().__eq__))
    assert (fixed.value - fixed.band, fixed.value + fixed.band) == pytest.approx((low, high))
    text = shown(TABLE._replace(set_points=[fixed]), trace(), keys="+")
    assert "set-point" in text and "[+]" not in text


def test_it_says_what_quitting_leaves_running():
    assert "leave it running" in shown(LAW, trace())
    assert "stop the controller and quit" in shown(LAW, trace(), on_host=True)


def test_a_loop_goes_on_while_the_output_is_blocked(monkeypatch):
    writing, unblocked = threading.Event(), threading.Event()

    class Blocked(io.StringIO):
        def write(self, text):
            writing.set()
            assert unblocked.wait(30)
            return super().write(text)

    monkeypatch.setattr("sys.stdout", out := Blocked())
    with live_view("tanks", TANKS, on_host=True) as view:
        view.show(trace(), LAW)
        assert writing.wait(30)
        view.show(trace(), LAW._replace(ticks=6))
        unblocked.set()
    assert out.getvalue().splitlines()[-1].startswith("tick 6: left=12.1 right=8.4 pump=1 ")
