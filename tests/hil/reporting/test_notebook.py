"""The shipped notebook in a real kernel, and what a notebook displays."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hil
from tests.support import lag

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]


@pytest.mark.skipif(
    os.environ.get("CI") != "true" and not importlib.util.find_spec("nbclient"),
    reason="needs nbclient",
)
def test_the_notebook_goes_from_a_log_to_c(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    folders = [ROOT, ROOT / "adapters", ROOT / "simulators"]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs" / "guides" / "from-a-log.ipynb", as_version=4)
    shown = []

    class Client(NotebookClient):
        def process_message(self, message, *cell):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *cell)

    Client(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = [output for output in outputs if output.output_type == "stream"]
    kept = [output.get("data", {}) for output in outputs]
    result, model = filter(None, (data.get("text/html") for data in kept))
    assert "CALIBRATED" in result and "(simulated)" in result and "<img" in result
    assert "<table" in model and "Poles" in model
    assert sum("image/png" in data for data in kept) == 3
    assert any("<progress" in html for html in shown)
    speed = re.search(r"ends at (\S+)", "".join(output.text for output in printed))[1]
    assert float(speed) == pytest.approx(120, abs=0.3)
    assert "law_step" in (tmp_path / "law.c").read_text(encoding="utf-8")
    assert not [output.text for output in printed if "Warning" in output.text]


def test_a_script_stays_silent_and_does_not_load_ipython():
    code = """
import inspect, sys, hil
inspect.signature(hil.run).parameters["progress"].default("sample", 1, 2)
assert "IPython" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout == done.stderr == b""


def test_a_validation_and_a_sweep_display_as_tables(tmp_path):
    campaign = lag.campaign("enclosure", {"name": "<i>"}, 1)
    hil.run(campaign, tmp_path / "run", rig=lag.Lag(), yes=True)
    validation = hil.validate(tmp_path / "run", rig=lag.Lag(), yes=True, experiments=20, loops=1)
    html = validation._repr_html_()
    assert "NO VIOLATION: &lt;i&gt;" in html and "0 of 20 experiments" in html
    sweep = hil.sweep(
        campaign, {"state.cells": [40, 60]}, tmp_path / "all", rig=lag.Lag(), yes=True
    )
    html = sweep._repr_html_()
    assert html.count("<tr") == 3 and html.count(">certified<") == 2 and "sweep.csv" in html
