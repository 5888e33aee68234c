"""A plain sketch on the emulated Uno: from `hil init` to a speed that it holds by itself."""

import pytest

import hil
from benchmarks import own_sketch
from hil_simulators.firmware.emulated_bench import emulate
from tests.support.command import call


@pytest.mark.slow
def test_the_exported_c_holds_the_motor_with_no_hil_on_either_side(emulator, tmp_path, capsys):
    file, out = tmp_path / "campaign.toml", tmp_path / "run"
    with emulate(emulator, own_sketch.build(tmp_path, "plain"), checks_baud=True) as bench:
        flags = "--rig", f"text:{bench.port}", "--hold", "rpm=1200", "--yes"
        assert (done := call(capsys, "init", file, *flags)).status == 0, done.err
        short = {"method.budget": 500, "deploy.steps": 60, "deploy.trials": 0}
        short["rig.period"] = (
            0.02  # On a busy machine the rows jitter, and a longer one is drafted.
        )
        result = hil.run(hil.load_campaign(file, short), out, yes=True)
    assert result.has_controller, result.reason
    assert "delay is gone" in call(capsys, "export", out, tmp_path / "law.c").out

    firmware = own_sketch.build(tmp_path, "pasted", (tmp_path / "law.c").read_text("utf-8"))
    free, loaded = (
        own_sketch.by_itself(emulator, firmware, tmp_path / f"{load}.csv", 3, load)
        for load in (0.0, own_sketch.UNO_LOAD)
    )
    assert own_sketch.rms(free) < result.band["rpm"][1] - 1200
    # Under a fixed drive, this load takes 180 rpm off the speed.
    assert 2 * own_sketch.rms(free) < own_sketch.rms(loaded) < 50
