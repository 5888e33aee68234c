"""`hil export` of C and Python: the files, their names, what they say, and what is refused."""

import re
import subprocess
from dataclasses import replace

import pytest

import hil
from hil.exports.source.c_file import c_files
from hil.exports.source.python_file import python_file
from hil.exports.source.subject import opening, subject_of
from hil_simulators.firmware.toolchain import run_tool
from tests.support.command import call
from tests.support.firmware import need
from tests.support.released import released_run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    return released_run("4/feedback", tmp_path_factory.mktemp("motor"))


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def words(path):
    """The opening comment, as one line."""
    head = path.read_text("utf-8").partition("\n\n")[0]
    return " ".join(re.sub(r"^(/\*| \*|#)", "", head, flags=re.MULTILINE).split())


MAIN = """
#include <stdio.h>
#include "left-wheel.h"
#include "right.h"

int main() {
    float x = 70, left, right;
    int refused = left_wheel_set(1000);
    left_wheel_set(100);
    left_wheel_step(&x, &left);
    right_step(&x, &right);
    printf("%d %.17g %.17g %g", refused, (double)left, (double)right, RIGHT_PERIOD);
}
"""


def test_two_exports_link_into_one_program_and_need_no_first_reset(capsys, motor, out):
    need("cc", "c++")
    for name in ("left-wheel", "right"):
        assert call(capsys, "export", motor.folder, out / f"{name}.c").status == 0
        run_tool("cc", "-std=c99", "-c", out / f"{name}.c", "-o", out / f"{name}.o")
    needed = subprocess.check_output(["nm", "--undefined-only", out / "right.o"], text=True)
    assert set(needed.split()) <= {"U", "__stack_chk_fail", "_GLOBAL_OFFSET_TABLE_"}
    (out / "main.cpp").write_text(MAIN, "ascii")
    run_tool("c++", out / "main.cpp", *out.glob("*.o"), "-o", out / "main")
    left, right = motor.controller(), motor.controller()
    left.set(speed=100)
    printed = map(float, subprocess.check_output(out / "main").split())
    assert list(printed) == [-1, *left.step([70]), *right.step([70]), 0.02]


@pytest.mark.parametrize("file", ["law.c", "law.py"])
def test_the_opening_comment_has_the_claim_and_the_callers_duties(motor, out, file):
    hil.export(motor, out / file)
    for path in out.iterdir():
        said = words(path)
        assert motor.result.guarantee in said
        assert all(each in said for each in motor.result.assumptions)
        assert "CALIBRATED" in said
        assert "no worst-case guarantee" in said
        assert "x[0] is speed, from -40 to 160 rad/s" in said
        assert "u[0] is drive, from -10 to 10 V. Its safe value is 0 V" in said
        assert "exactly every 0.02 s" in said


def test_a_controller_that_no_loop_has_tried_says_so(tmp_path, out):
    assert "No closed loop has tried it" in hil.export(
        released_run("4/logged", tmp_path), out / "a.c"
    )
    assert "not yet tried in closed loop" in words(out / "a.c")


def test_the_comment_warns_of_a_links_delay_and_of_starts_that_are_not_tested(motor):
    subject = subject_of(motor, False)
    other = replace(subject, result={**subject.result, "rig": "text:board"}, has_starts=True)
    for warning in ("serial link", "does not test that"):
        assert warning in " ".join(" ".join(opening(other, [])).split())
        assert warning not in " ".join(" ".join(opening(subject, [])).split())


def test_what_a_controller_does_not_use_is_left_out(motor, tmp_path, out):
    hil.export(motor, out / "a.c")
    hil.export(released_run("1/enclosure", tmp_path), out / "b.c")
    law, table = ((out / name).read_text("utf-8") for name in ("a.c", "b.c"))
    assert "a_move_reference(" in law and "b_move_reference" not in table
    assert "b_look_up(" in table and "a_look_up" not in law
    assert not re.search("b_set|b_filter|b_track|b_wrap|b_next_mode", table)


@pytest.mark.filterwarnings("ignore:This shield")
def test_a_shield_has_its_own_claim_and_not_the_trials_of_the_table(capsys, tmp_path, out):
    run = released_run("4/table", tmp_path)
    assert run.result.trials
    assert call(capsys, "export", run.folder, out / "guard.py", "--shield").status == 0
    said = words(out / "guard.py")
    assert f"within {run.shield().within} steps" in said
    assert "not yet tried in closed loop" in said
    assert "trials passed" not in said


@pytest.mark.parametrize("name", ["3/withdrawn", "4/refuted", "4/too-wide", "4/unfinished"])
@pytest.mark.parametrize("file", ["law.c", "law.py"])
def test_a_run_with_no_valid_controller_writes_nothing(capsys, tmp_path, out, name, file):
    assert call(capsys, "export", released_run(name, tmp_path).folder, out / file).status == 3
    assert list(out.iterdir()) == []


@pytest.mark.parametrize(
    ("file", "options", "said"),
    [
        ("2nd.c", {}, "must start with a letter"),
        ("law.h", {"format": "c"}, "its own header"),
        ("my-law.py", {}, "`import my-law` would not work"),
        ("math.py", {}, "`import math` would not work"),
        ("law.csv", {"shield": True}, "c and py"),
        ("law.c", {"shield": True}, "shield"),
        ("absent/law.c", {}, "can't be written"),
    ],
)
def test_what_cannot_work_is_refused(motor, out, file, options, said):
    with pytest.raises(hil.HilError, match=said):
        hil.export(motor, out / file, **options)
    assert list(out.iterdir()) == []


def test_a_header_of_the_users_own_is_not_replaced_unasked(motor, out):
    (out / "law.h").write_text("mine", "ascii")
    with pytest.raises(hil.BadInput, match=r"law\.h exists"):
        hil.export(motor, out / "law.c")
    assert [path.read_text("ascii") for path in out.iterdir()] == ["mine"]
    hil.export(motor, out / "law.c", force=True)
    assert "law_step" in (out / "law.h").read_text("utf-8")


@pytest.mark.parametrize("name", ["a */ b /* c ???/", "ω \"'\\", "int", "hil_rig__x", "values"])
def test_any_name_gives_files_that_work(motor, out, name):
    need("cc")
    tables = motor.campaign.model_dump(exclude_unset=True)
    tables["state"][0].update(name=name, unit=name)
    tables["spec"] = {"hold": {name: 80.0}}
    subject = subject_of(motor, False)
    result = {**subject.result, "name": f"coding: {name}", "band": None}
    subject = replace(subject, campaign=hil.load_campaign(tables), result=result)
    (out / "law.c").write_text(c_files(subject, "law").source, "utf-8")
    run_tool("cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", out / "law.c")
    exec(python_file(subject).encode(), law := {})
    law["set"](**{name: 100.0})
    assert law["step"]([100.0]) == pytest.approx([5.0], abs=0.01)
