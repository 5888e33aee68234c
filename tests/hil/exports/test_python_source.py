"""Exported Python against `hil`'s own decisions: on CPython, on MicroPython, and in float32."""

import ast
import struct
import subprocess
import sys
from array import array
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from hil.exports.source.python_file import python_file
from tests.support.exported import assert_decides_alike, every_case, one_of_each_kind, shortened
from tests.support.firmware import need
from tests.support.released import released_run

pytestmark = pytest.mark.slow

# It sends what tests/firmware/c/exported.c does.
REPLAY = """
import struct

def replay(law, data, width, is_shield):
    n, records = len(law.STATES), []
    for at in range(0, len(data), 4 * width):
        row, refused = struct.unpack_from("<%df" % width, data, at), 0
        if width > n and not is_shield:
            try:
                law.set(*row[n:])
            except ValueError:
                refused = 128
        u = law.step(row[:n], row[n:]) if is_shield else law.step(row[:n])
        records.append(struct.pack("<B%df" % len(u), law.outcome + refused, *u))
        if law.outcome == law.FAULT:
            law.reset()
    return b"".join(records)
"""


def run_with(interpreter, folder, cases):
    lines = [REPLAY, "out = open('decisions', 'wb')"]
    for number, case in enumerate(cases):
        (folder / f"law{number}.py").write_text(python_file(case.subject), "utf-8")
        (folder / f"rows{number}").write_bytes(case.rows.astype("<f4").tobytes())
        arguments = (
            f"open('rows{number}', 'rb').read(), {case.rows.shape[1]}, {case.subject.is_shield}"
        )
        lines += [f"import law{number}", f"out.write(replay(law{number}, {arguments}))"]
    (folder / "main.py").write_text("\n".join([*lines, "out.close()"]), "utf-8")
    subprocess.run([*interpreter, "main.py"], cwd=folder, check=True)
    return (folder / "decisions").read_bytes()


def test_every_controller_decides_alike_on_micropython(tmp_path):
    need("micropython")
    made = run_with(["micropython", "-X", "heapsize=8M"], tmp_path, every_case())
    assert_decides_alike(made, every_case())


def test_every_kind_decides_alike_on_cpython_with_no_library(tmp_path):
    cases = one_of_each_kind(every_case())
    assert_decides_alike(run_with([sys.executable, "-S", "-E"], tmp_path, cases), cases)


def single(value):
    return array("f", [value])[0] if isinstance(value, float) else value


class InFloat32(ast.NodeTransformer):
    """Rounds each constant and each operation, as a MicroPython with 32-bit floats does."""

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("to_single", ast.Load()), [self.generic_visit(node)], [])

    def visit_Constant(self, node):
        return ast.Constant(single(node.value))

    def visit_AugAssign(self, node):
        now = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.visit(ast.BinOp(now, node.op, node.value)))


class Module:
    def __init__(self, tree, **names):
        vars(self).update(names)
        exec(compile(ast.fix_missing_locations(tree), "law.py", "exec"), vars(self))


def test_every_kind_decides_alike_where_all_floats_have_32_bits():
    cases, made = [shortened(case, 200) for case in one_of_each_kind(every_case())], b""
    replay = Module(ast.parse(REPLAY)).replay
    for case in cases:
        law = Module(InFloat32().visit(ast.parse(python_file(case.subject))), to_single=single)
        made += replay(law, case.rows.tobytes(), case.rows.shape[1], case.subject.is_shield)
    assert_decides_alike(made, cases)


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motor")
    hil.export(run := released_run("4/feedback", folder), folder / "law.py")
    return run, folder / "law.py"


def imported(path):
    return Module(ast.parse(path.read_text("utf-8")))


def test_a_port_with_shorter_floats_is_refused(motor, monkeypatch):
    def pack(layout, bits):
        return struct.pack(layout, bits & ~3)

    monkeypatch.setitem(sys.modules, "struct", SimpleNamespace(pack=pack, unpack=struct.unpack))
    with pytest.raises(ImportError, match="under 32 bits"):
        imported(motor[1])


def test_it_runs_in_the_heap_of_a_small_board(motor):
    need("micropython")
    loop = "import law\nlaw.set(speed=100)\nspeed = 0\nfor _ in range(2000):\n"
    loop += "    speed = 0.875 * speed + 2.5 * law.step([speed])[0]\nprint(round(speed))"
    command = ["micropython", "-X", "heapsize=96K", "-c", loop]
    assert subprocess.check_output(command, cwd=motor[1].parent).strip() == b"100"


def test_it_takes_what_users_will_give_it(motor):
    run, path = motor
    expected = run.controller().step([70.1]).tolist()
    for x in ([70.1], (70.1,), 70.1, np.array([70.1]), np.float32(70.1), np.float64(70.1)):
        assert imported(path).step(x) == expected


def test_bad_arguments_change_nothing(motor):
    law = imported(motor[1])
    with pytest.raises(ValueError, match="one number for each of: speed"):
        law.step([1, 2])
    with pytest.raises(ValueError, match="The set-points are: speed"):
        law.set(speed=50, sped=50)
    with pytest.raises(ValueError, match="speed from -36 to 156"):
        law.set(speed=float("nan"))
    assert law.step([70]) == motor[0].controller().step([70]).tolist()


def test_a_fault_gives_the_safe_input_until_a_reset(motor):
    law = imported(motor[1])
    inputs = [law.step([speed])[0] for speed in [70, *[900] * 5, 70]]
    assert (law.outcome, inputs[-2:]) == (law.FAULT, [0, 0])
    law.reset()
    assert law.step([70]) == inputs[:1] != [0]
