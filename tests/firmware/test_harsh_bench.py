"""Seeded mixes of faults, under each kind of controller. benchmarks/harsh_bench.py runs more."""

import pytest

from tests.support.harsh import Desk, control, draw_mix, sample

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mix", list(map(draw_mix, (1, 2, 3, 18, 27))), ids=str)
def test_the_rig_is_safe_the_samples_are_sound_and_the_cause_is_named(
    emulator, boot_loader, sketches, tmp_path, mix
):
    built = {"default": sketches / "motor.elf", "servo": sketches / "servo-pwm-dir.elf"}
    desk = Desk(emulator, boot_loader, built, tmp_path)
    assert sample(desk, mix) == []
    assert control(desk, mix) == []
