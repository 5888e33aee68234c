import itertools
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import hil
from hil.cli import main
from hil.exports import export, tables
from hil.problem.grid import Box, Grid
from hil_adapters.image import cell_edges
from hil_adapters.plants.function import FunctionAdapter

SAMPLE = Path(__file__).parents[4] / "shared" / "data" / "dcdc_small.scs"
A = np.array([[1.1, 0.1], [0.0, 0.5]])
CAMPAIGN = {
    "rig": {"url": "sim:dc-motor", "period": 0.1},
    "state": [
        {"name": "a", "unit": "µm", "range": [-1.0, 1.0], "cells": 29},
        {"name": "b, c", "range": [-0.55, 1.05], "cells": 16},
    ],
    "input": [{"name": "u", "values": [0.2, -0.2, 0.0]}, {"name": "v", "values": [-0.1, 0.3]}],
    "prior": {"jacobian_min": A, "jacobian_max": A},
    "method": {"kind": "enclosure"},
    "spec": {"avoid": [{"a": [0.5, 1.0], "b, c": [0.7, 1.05]}]},
}
SHIFTED = {"state.a.cells": 30}
REACH = {"spec.reach": {"a": [-0.3, 0.3]}}


def plant(x, u):
    return x @ A.T + u


def finished(folder, changes=None, step=plant):
    rig = FunctionAdapter(step, vectorized=True)
    hil.run(hil.load_campaign(CAMPAIGN, changes), folder / "run", rig=rig)
    return hil.load(folder / "run")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("exports"))


def read_scots(file):
    """As SCOTS reads it: grid points are the multiples of eta between the corners.

    Returns the cell width, and the inputs by cell centre.
    """
    head, rows = re.split(r"#MATRIX:DATA\n", file.read_text("ascii"))
    vectors = [np.array(v.split(), float) for v in re.findall(r"#BEGIN:\d+\n([^#]*)#END", head)]
    spaces = []
    for etas, lows, highs in (vectors[:3], vectors[3:]):
        axes = [
            eta * np.arange(np.ceil(low / eta - 0.25), np.floor(high / eta + 0.25) + 1)
            for eta, low, high in zip(etas, lows, highs, strict=True)
        ]
        spaces.append([point[::-1] for point in itertools.product(*axes[::-1])])
        for axis, *corners in zip(axes, etas, lows, highs, strict=True):
            eta, low, high = (round(float(value), 10) for value in corners)
            assert int(round((high - low) / eta, 10)) + 1 == len(axis)  # as dtControl counts
    size, *rows, end = rows.splitlines()
    assert size in (f"#BEGIN:{len(spaces[0])} {m}" for m in (1, len(spaces[1]))) and end == "#END"
    rows = [list(map(int, row.split())) for row in rows]
    return vectors[0], {spaces[0][cell]: [spaces[1][k] for k in valid] for cell, *valid in rows}


def read_dtcontrol(file, n=2):
    table = {}
    for row in np.loadtxt(file, delimiter=",", ndmin=2):
        table.setdefault(tuple(row[:n]), []).append(tuple(row[n:]))
    return table


def escapes(width, table, step=plant, target=lambda y: False):
    """The successors of cells' corners and centres that fall in no listed cell."""
    centres = np.array(list(table))
    origin, found = centres.min(axis=0), []
    listed = {tuple(place) for place in np.rint((centres - origin) / width)}
    offsets = np.array(list(itertools.product([-0.5, 0, 0.5], repeat=len(width)))) * width
    for centre, inputs in table.items():
        for u in inputs:
            ends = step(centre + offsets, np.array(u))
            places = np.floor((ends - origin) / width + 0.5)
            found += [
                y
                for y, at in zip(ends, places, strict=True)
                if not (tuple(at) in listed or target(y))
            ]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, SHIFTED, REACH, REACH | {"spec.settle": True}], ids=str)
def test_an_exported_table_keeps_the_true_plant_in_its_cells(tmp_path, changes):
    run = finished(tmp_path, changes)
    said = export(run, tmp_path / "c.scs")
    export(run, tmp_path / "c.csv", format="dtcontrol")
    assert ("differ from the campaign's" in said) == (changes is SHIFTED)
    width, scots = read_scots(tmp_path / "c.scs")
    plain_reach = changes is REACH
    assert (max(map(len, scots.values())) == 1) == plain_reach
    for table in (scots, read_dtcontrol(tmp_path / "c.csv")):
        assert len(table) > 0.8 * np.count_nonzero(run.strategy().choice >= 0)
        assert not escapes(width, table, target=lambda y: plain_reach and abs(y[0]) <= 0.3)
        far = np.array(list(table)) + width / 2
        assert not np.any((far[:, 0] > 0.5) & (far[:, 1] > 0.7))
        assert all(np.float32(u[1]) in np.float32([-0.1, 0.3]) for us in table.values() for u in us)
    assert (tmp_path / "c.csv").read_text("ascii").startswith("#PERMISSIVE\n#BEGIN 2 2\n")


@pytest.mark.slow
def test_scots_would_shift_a_grid_that_was_written_as_it_is(tmp_path, monkeypatch):
    def unmoved(grid):
        return grid, np.ceil(grid.box.low / grid.widths + 0.49).astype(int).tolist()

    monkeypatch.setattr(tables, "_on_multiples", unmoved)
    export(finished(tmp_path, SHIFTED), tmp_path / "c.scs")
    assert escapes(*read_scots(tmp_path / "c.scs"))


def test_the_runs_own_table_would_be_unsound_under_an_exact_look_up(tmp_path):
    # The device's float32 passes to the last cell a hair before the exact edge.
    edge = cell_edges([0.0], [0.3], [3])[0][2]
    assert edge < 0.2

    def step(x, u):
        return 0 * x + np.where(u > 0, (0.2 + edge) / 2, 0.25)

    changes = {
        "state": [{"name": "a", "range": [0.0, 0.3], "cells": 3}],
        "input": [{"name": "u", "values": [0, 1]}],
        "prior": {"lipschitz": 0},
        "spec": {"stay": {"a": [0.15, 0.3]}},
    }
    run = finished(tmp_path, changes, step)
    own = {(0.25,): run.problem.inputs[run.strategy().allowed[2]]}
    assert escapes(np.array([0.1]), own, step)
    export(run, tmp_path / "c.csv", format="dtcontrol")
    assert not escapes(np.array([0.1]), read_dtcontrol(tmp_path / "c.csv", 1), step)


@pytest.mark.skipif(not SAMPLE.exists(), reason="SCOTS's file is not beside this checkout")
def test_the_header_is_line_for_line_that_of_scots(run, tmp_path):
    grid = Grid(Box(np.array([1.1475, 5.4475]), np.array([1.5525, 5.8525])), (81, 81))
    assert tables._on_multiples(grid) == (grid, [230, 1090])
    export(run, tmp_path / "c.scs")
    ours, theirs = (
        [re.sub(r"BEGIN.*", "", line) for line in f.read_text("ascii").split("\n") if "#" in line]
        for f in (tmp_path / "c.scs", SAMPLE)
    )
    assert ours == theirs
    assert len(read_scots(SAMPLE)[1]) == 5257


def test_samples_are_exact_in_every_format_and_the_csv_is_a_log(run, tmp_path):
    for kind in ("csv", "npz", "MAT"):
        assert "2,784 experiments" in export(run.folder, tmp_path / f"s.{kind}")
    table = np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 4:], np.concatenate(run.samples().ends))
    assert np.allclose(table[:, 4:], plant(table[:, :2], table[:, 2:4]))
    for stored in (dict(np.load(tmp_path / "s.npz")), loadmat(tmp_path / "s.MAT", squeeze_me=True)):
        assert np.array_equal(np.hstack([stored[key] for key in ("x", "u", "x_next")]), table)
        assert (list(stored["state_names"]), stored["state_units"][0]) == (["a", "b, c"], "µm")
        assert stored["period"] == 0.1
    again = hil.run(CAMPAIGN, tmp_path / "again", rig=f"log:{tmp_path / 's.csv'}")
    assert (again.experiments, again.winning_cells) == (2784, run.result.winning_cells)


def test_the_c_header_holds_the_image(run, tmp_path):
    export(run, tmp_path / "hil_table.h")
    listed = re.findall(r"0x(\w\w),", (tmp_path / "hil_table.h").read_text("ascii"))
    assert bytes.fromhex("".join(listed)) == run.image()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "step", "message"),
    [
        (
            {"method.kind": "covering", "prior": {"lipschitz": 0.1}, "spec": {}},
            lambda x, u: x / 20,
            "not static",
        ),
        ({"input.u.values": [-0.2, 0.0, 0.2000001]}, plant, "whole multiples"),
        ({"input.u.values": [0.9]}, plant, "holds no controller"),
    ],
)
def test_an_export_that_would_lose_the_guarantee_is_refused(tmp_path, changes, step, message):
    run = finished(tmp_path, changes, step)
    (tmp_path / "c.scs").write_bytes(b"earlier")
    with pytest.raises(hil.NoGuarantee, match=message):
        export(run, tmp_path / "c.scs", force=True)
    assert (tmp_path / "c.scs").read_bytes() == b"earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"run", "c.scs"}
    assert "experiments" in export(run, tmp_path / "s.npz")


def test_nothing_is_overwritten_unasked(run, tmp_path, monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["hil", "export", str(run.folder), *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    file = tmp_path / "s.csv"
    file.write_bytes(b"mine")
    for arguments, message in [
        ([file], "pass --force"),
        ([tmp_path / "s.xlsx"], "tells no format"),
        ([file, "--format", "bdd"], "No format 'bdd'"),
        ([tmp_path / "absent" / "s.csv"], "folder exists"),
        ([tmp_path, "--format", "csv", "--force"], "Name a file"),
        ([run.folder / "strategy.npz", "--force"], "part of the run"),
    ]:
        status, said = command(*arguments)
        assert status == 2 and message in said
    assert file.read_bytes() == b"mine"
    assert command(file, "--force") == (0, f"Wrote {file}: 2,784 experiments.\n")
