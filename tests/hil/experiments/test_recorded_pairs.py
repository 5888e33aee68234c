"""Recordings as `Pairs`: inputs of any value, links, strides and jitter."""

import numpy as np
import pytest

from hil.campaign import load_campaign
from hil.experiments.recordings import read_recordings
from hil_adapters.interface.errors import BadInput
from tests.support.logs import CALIBRATED, COUNT, DRIVE, SPEED, TIME, read_log, says, text

ANY = np.random.default_rng(2).uniform(0, 5, COUNT)


def series(clock=TIME, drive=ANY):
    return text("time,drive,speed", *map("{},{},{}".format, clock, drive, SPEED))


def test_inputs_are_kept_as_logged_even_where_levels_are_listed(tmp_path):
    for changes in (CALIBRATED, {"method.kind": "calibrated"}):
        pairs = read_log(tmp_path, series(), changes).pairs()
        assert np.array_equal(pairs.input[:, 0], ANY[:-1])
        assert np.array_equal(pairs.end[:, 0], SPEED[1:])
        assert pairs.before.tolist() == list(range(-1, COUNT - 2))


def test_only_an_input_well_outside_its_range_is_dropped(tmp_path):
    drive = np.concatenate([[5.05, -0.05, 5.2], ANY[3:]])
    found = read_log(tmp_path, series(drive=drive), CALIBRATED)
    assert found.input[:3, 0].tolist() == [5.05, -0.05, ANY[3]]
    assert found.before[:4].tolist() == [-1, 0, -1, 2]
    assert says(found, "Dropped 1 pair whose drive is outside its range", "line 4")


def test_a_fast_logger_gives_every_offset_and_the_mean_input(tmp_path):
    drive = np.repeat(ANY[:6], 4)
    found = read_log(tmp_path, series(drive=drive), CALIBRATED | {"rig.period": 0.03})
    pairs = found.pairs()
    assert (len(pairs), pairs.stride) == (COUNT - 3, 3)
    assert np.array_equal(pairs.end[:, 0], SPEED[3:])
    assert pairs.before.tolist() == [-1] * 3 + list(range(COUNT - 6))
    assert pairs.input[:, 0] == pytest.approx([drive[k : k + 3].mean() for k in range(COUNT - 3)])
    assert pairs.input[4, 0] == ANY[1]
    assert says(found, "drive changes within 10 pairs") and says(found, "A period is 3 rows")


def test_no_link_crosses_a_gap_a_file_or_a_table_of_pairs(tmp_path):
    (tmp_path / "more.csv").write_text(series(), "utf-8")
    (tmp_path / "table.csv").write_text(text("drive,speed,speed_next", "1,1,2", "1,2,3"), "utf-8")
    gap = series(TIME + (TIME > 0.095))
    pairs = read_log(tmp_path, gap, CALIBRATED, files=["more.csv", "table.csv"]).pairs()
    assert np.flatnonzero(pairs.before < 0).tolist() == [0, 9, 22, 45, 46]
    linked = pairs.before >= 0
    assert np.array_equal(pairs.end[pairs.before[linked]], pairs.start[linked])


def test_jitter_is_taken_in_without_a_word_of_noise_bounds(tmp_path):
    clock = TIME + np.random.default_rng(3).uniform(-0.0005, 0.0005, COUNT)
    found = read_log(tmp_path, series(clock), CALIBRATED | {"state.noise": 0.0})
    assert len(found.start) == COUNT - 1
    assert not says(found, "noise")
    assert len(read_log(tmp_path, series(clock), CALIBRATED, period_tolerance=0.02).start) < 15


def test_identity_covers_the_inputs_and_the_links(tmp_path):
    table = text("drive,speed,speed_next", *map("{},{},{}".format, ANY, SPEED, SPEED[1:]))
    contents = (series(), series(drive=ANY / 2), table)
    assert len({read_log(tmp_path, content, CALIBRATED).identity for content in contents}) == 3


def test_a_worst_case_identity_is_as_released(tmp_path):
    assert read_log(tmp_path, series(drive=DRIVE)).identity == "log:ba34bb379a1887f4"


def test_another_file_is_read_for_a_campaign_that_ran_on_a_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text(series(TIME / 2, np.full(COUNT, 4.5)), "utf-8")
    tables = {
        "rig": {"url": "COM7", "period": 0.01},
        "state": [{"name": "speed", "range": [-2000, 2000], "cells": 4}],
        "input": [{"name": "drive", "values": [0.0, 4.5]}],
        "method": {"kind": "enclosure"},
        "log": {"files": ["absent.csv"]},
    }
    pairs = read_recordings(load_campaign(tables), "log:other.csv").pairs()
    assert np.array_equal(pairs.end[:, 0], SPEED[2:])
    assert pairs.input.tolist() == [[4.5]] * (COUNT - 2)
    with pytest.raises(BadInput, match=r"no file .*absent\.csv"):
        read_recordings(load_campaign(tables), "absent.csv")
