"""`hil firmware`, and what `hil emulated-bench` refuses."""

import pytest
from typer.testing import CliRunner

from hil.cli import build_app
from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware import toolchain
from hil_simulators.firmware.sources import LIBRARY, SKETCH
from tests.support.firmware import need

pytestmark = pytest.mark.slow


def hil(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_the_sources_come_out_ready_to_build(tmp_path):
    assert str(tmp_path / LIBRARY) in hil("firmware", tmp_path).stdout
    for name in (LIBRARY / "library.properties", LIBRARY / "src/hil.c", SKETCH / "DcMotor.ino"):
        assert (tmp_path / name).is_file()
    assert not list(tmp_path.rglob("*.py*"))


def test_an_edited_file_is_never_overwritten(tmp_path):
    hil("firmware", tmp_path)
    assert hil("firmware", tmp_path).exit_code == 0
    (tmp_path / "core/hil.c").unlink()
    (tmp_path / SKETCH / "DcMotor.ino").write_bytes(b"mine")
    with pytest.raises(BadInput, match=r"DcMotor\.ino differs.*new folder"):
        hil("firmware", tmp_path)
    assert (tmp_path / SKETCH / "DcMotor.ino").read_bytes() == b"mine"
    assert not (tmp_path / "core/hil.c").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BadInput, match="another folder"):
        hil("firmware", tmp_path / "file")


def test_the_bench_names_the_packages_that_it_lacks(monkeypatch):
    monkeypatch.setattr(toolchain, "missing_tools", lambda: ("avr-gcc",))
    with pytest.raises(BadInput, match=r"needs avr-gcc.*apt install .*libsimavr-dev"):
        hil("emulated-bench")


@pytest.mark.parametrize(
    ("option", "name", "cure"),
    [
        ("--log", "thesis", "new file"),
        ("--eeprom", "thesis", "new file"),
        ("--log", "absent/log.csv", "can write to"),
        ("--sources", ".", "hil firmware"),
    ],
)
def test_the_bench_refuses_files_that_are_not_its_own(tmp_path, option, name, cure):
    (tmp_path / "thesis").write_bytes(b"three years of work")
    with pytest.raises(BadInput, match=cure):
        hil("emulated-bench", option, tmp_path / name)


@pytest.mark.parametrize(
    "words",
    ["--load -1", "--sag 13", "--supply nan", "--cut-encoder -2", "--spikes 2", "--reset-at -1"],
)
def test_the_bench_refuses_what_no_desk_has(words):
    with pytest.raises(BadInput, match=f"{words.split()[0]} must be from"):
        hil("emulated-bench", *words.split())


def test_the_bench_shows_the_compilers_complaint_about_an_edited_sketch(tmp_path):
    need(bench=True)
    hil("firmware", tmp_path)
    (tmp_path / SKETCH / "DcMotor.ino").write_bytes(b"#error my slip\n")
    with pytest.raises(BadInput, match="my slip"):
        hil("emulated-bench", "--sources", tmp_path)
