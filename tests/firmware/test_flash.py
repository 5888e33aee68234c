"""`hil flash`: end to end through Optiboot with Debian's tools, and with a mock of arduino-cli."""

import io
import json
import re
import shutil
import sys

import pytest
import typer
from typer.testing import CliRunner

from hil.cli import build_app, flash_commands
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link import SerialAdapter
from hil_adapters.link.device import Patience
from hil_adapters.link.messages import Mode
from hil_adapters.link.ports import Port
from hil_simulators.firmware import flashing
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.settings import change_settings, numbers_in
from hil_simulators.firmware.sources import SKETCHES, copy_sketch, write_sources
from tests.support.firmware import need, thermostat

pytestmark = pytest.mark.slow

MOCK = """#!{python}
import json, pathlib, sys
with open({calls!r}, "a") as calls:
    print(json.dumps(sys.argv[1:]), file=calls)
if sys.argv[1] == {fails!r}:
    sys.exit({says!r})
if sys.argv[1] == "compile":
    settings = pathlib.Path(sys.argv[-1], "settings.h")
    pathlib.Path({calls!r}).with_name("settings.h").write_bytes(settings.read_bytes())
"""


def flash(*arguments):
    return CliRunner().invoke(build_app(), ["flash", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def mock_cli(tmp_path, monkeypatch):
    """Make a mock of arduino-cli the only tool. Gives a function that returns its calls."""

    def install(fails="", says=""):
        program, calls = tmp_path / "arduino-cli", tmp_path / "calls"
        text = MOCK.format(python=sys.executable, calls=str(calls), fails=fails, says=says)
        program.write_text(text, encoding="utf-8")
        program.chmod(0o755)
        monkeypatch.setattr(flashing, "_listen", lambda port: b"")  # It would only take time.
        monkeypatch.setenv("PATH", str(tmp_path))
        return lambda: list(map(json.loads, calls.read_text(encoding="utf-8").splitlines()))

    return install


@pytest.fixture
def port(emulator, uno):
    """A board that already has the motor sketch as it is shipped."""
    with emulate(emulator, uno) as bench:
        yield bench.port


@pytest.fixture
def absent_board(tmp_path):
    """A file that stands for a port, where the command must end before it opens that."""
    (tmp_path / "port").touch()
    return tmp_path / "port"


def test_a_blank_board_is_flashed_through_optiboot(emulator, boot_loader, monkeypatch):
    need("avrdude")
    which = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda tool: None if tool == "arduino-cli" else which(tool)
    )
    monkeypatch.setattr(flashing, "look_at_board", impatient(flashing.look_at_board, monkeypatch))
    parts = {"motor": "gearmotor", "driver": "drv8871", "supply": 9, "checks_baud": True}
    options = "--driver drv8871 --counts 44 --supply 9 --max-speed 300 --set BREAKAWAY=3 --yes"
    with emulate(emulator, None, boot_loader=boot_loader, **parts) as bench:
        done = flash(bench.port, "--board", "uno", *options.split())
        with SerialAdapter(bench.port) as rig:
            image = thermostat(0, 400, inputs=[[6.0], [6.0]], period=0.02)
            trace = rig.deploy(image, start=None, ticks=22)
    assert "blank or holds another sketch" in done.stderr
    assert "answers as emulated-motor" in done.stdout
    assert "speed: -300 to 300 rad/s\n  drive: -9 to 9 V" in done.stdout
    # At 6 V the motor's equations give (6 - 6 * 0.005 / k) / (k + 6 * 2e-6 / k), with k = 0.018.
    assert trace.states[-8:].mean() == pytest.approx(232, rel=0.02)


def impatient(look, monkeypatch):
    """Wait only briefly for an answer of a board that is blank."""

    def look_briefly(port):
        with monkeypatch.context() as patch:
            patch.setattr(flashing, "_PATIENCE", Patience(silence=0.3, boot=0))
            return look(port)

    return look_briefly


def test_a_refusal_when_compiling_is_shown_as_its_message(absent_board):
    need("avrdude", bench=True)
    with pytest.raises(BadInput) as refusal:
        flash(absent_board, "--board", "uno", "--counts", 100_000)
    _, message, option = str(refusal.value).splitlines()
    assert message.startswith("  The encoder would lose counts. Lower MOST_SPEED")
    assert option == "MOST_SPEED is --max-speed."


def test_arduino_cli_builds_and_uploads_for_any_board(port, mock_cli, tmp_path):
    calls, board = mock_cli(), "arduino:samd:mkrzero"
    flash(port, "--board", board, "--driver", "BTS7960", "--set", "UNIT=left wheel", "--yes")
    details, build, upload = calls()
    assert details == ["board", "details", "--fqbn", board]
    assert build[:4] + build[5:6] == ["compile", "--fqbn", board, "--library", "--build-path"]
    assert upload == ["upload", "--fqbn", board, "--port", port, "--input-dir", *build[-2:]]
    settings = (tmp_path / "settings.h").read_text(encoding="utf-8")
    assert "DRIVER = TWO_PWM;" in settings
    assert 'UNIT[] = "left wheel";' in settings


@pytest.mark.parametrize("proof_time", [0, 0.02])
def test_a_servo_that_could_run_blind_gets_a_warning(port, mock_cli, capsys, proof_time):
    mock_cli()
    options = {"max_angle": 1.5, "others": [f"PROOF_TIME={proof_time}"]}
    with pytest.raises(BadInput, match="Nothing was uploaded"):
        flash_commands.flash(port, "uno", **options)
    assert ("into its stop" in capsys.readouterr().err) == (not proof_time)


def test_a_board_that_kept_its_old_sketch_is_noticed(port, mock_cli):
    mock_cli()
    with pytest.raises(
        RigFault, match=r"differs from the sketch that was built in MOST_SPEED = 150"
    ):
        flash(port, "--board", "uno", "--max-speed", 150, "--yes")


def test_another_digest_of_the_settings_is_noticed(port, uno, tmp_path):
    write_sources(tmp_path)
    check = port, flashing.PortFinder(port), tmp_path / SKETCHES["motor"]
    assert flashing.check_board(*check, uno)[1].model == "emulated-motor"
    with pytest.raises(RigFault, match="driver or sensor"):
        flashing.check_board(*check, uno.with_name("gearmotor-l298n.elf"))


def test_a_running_rig_is_named_left_alone_without_consent_and_stopped_with_it(port, mock_cli):
    calls = mock_cli(fails="upload", says="no device found")
    with SerialAdapter(port) as rig:
        image = thermostat(-20, 140, period=0.02)
        rig.deploy(image, start=None, ticks=1, leave_running=True, autostart=True)
    with pytest.raises(BadInput, match=r"(?s)emulated-motor.*IS DRIVING ITS RIG.*pass --yes"):
        flash(port, "--board", "uno")
    assert [call[0] for call in calls()] == ["board", "compile"]
    with SerialAdapter(port) as rig:
        assert rig.device.status().mode == Mode.RUNNING
    with pytest.raises(RigFault, match=r"(?s)upload to .* failed.*no device found"):
        flash(port, "--board", "uno", "--yes")
    with SerialAdapter(port) as rig:
        status = rig.device.status()
    assert (status.mode, status.autostart) == (Mode.IDLE, False)


def test_what_another_sketch_prints_is_shown_and_nothing_is_sent(emulator, tacho, monkeypatch):
    monkeypatch.delattr(Port, "write")
    with emulate(emulator, tacho, checks_baud=True) as bench:
        holds, is_ours = flashing.look_at_board(bench.port)
    assert re.search(r"holds another sketch, which sends '\d+,0,0.00'", holds)
    assert not is_ours


def test_an_answer_of_no_uploads_nothing(monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stdin", terminal)
    monkeypatch.setattr(typer, "confirm", lambda question, err: "Overwrite" not in question)
    with pytest.raises(BadInput, match="Nothing was uploaded"):
        flash_commands._confirm("It holds a thesis.", yes=False)


@pytest.mark.parametrize(
    ("board", "has_cli", "cure"),
    [
        ("uno", False, "Install arduino-cli.*core install arduino:avr.*apt install .*avrdude"),
        ("esp32", False, "Install arduino-cli.*core install esp32:esp32 --additional-urls [^ ]*$"),
        ("pico", True, "does not know the board.*core install rp2040:rp2040 --additional-urls"),
    ],
)
def test_missing_tools_are_named(absent_board, mock_cli, tmp_path, board, has_cli, cure):
    mock_cli(fails="board", says="platform not installed")
    if not has_cli:
        (tmp_path / "arduino-cli").unlink()
    with pytest.raises(BadInput, match=f"(?s){cure}"):
        flash(absent_board, "--board", board)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--board due", "no board 'due'. Choose from uno"),
        ("--driver miswired", "no driver 'miswired'"),
        ("--counts 0", "--counts must be a number above 0"),
        ("--supply nan", "--supply must be a number above 0"),
        ("--sketch oven", "no sketch oven. Choose from motor"),
        ("--sketch analog --counts 44", "AnalogLoop has no setting COUNTS_PER_TURN. It has NAMES"),
        ("--set breakaway=3", "Did you mean BREAKAWAY?"),
        ("--set BREAKAWAY", "has no value"),
        ("--set BREAKAWAY=3;", "must be a number"),
        ("--set BREAKAWAY=2,5", "must be a number"),
        ('--set UNIT=a"b', "no quote"),
        ("--supply 9 --set SUPPLY=9", "given twice"),
    ],
)
def test_bad_options_are_refused(absent_board, options, error):
    with pytest.raises(BadInput, match=error):
        flash(absent_board, "--board", "uno", *options.split())


def test_what_is_no_port_is_refused(tmp_path):
    with pytest.raises(BadInput, match="Name a serial port"):
        flash("virtual:bench-motor", "--board", "uno")
    with pytest.raises(RigFault, match="There is no port"):
        flash(tmp_path / "absent", "--board", "uno")


def test_a_sketch_in_any_folder_is_taken_with_its_headers_and_no_other_sketch(tmp_path):
    for name in ("mine.ino", "other.ino", "law.h", "notes.txt"):
        (tmp_path / name).write_text("// Saved by Notepad", encoding="utf-8-sig")
    copy = copy_sketch(tmp_path / "mine.ino", tmp_path / "out")
    assert sorted(file.name for file in copy.iterdir()) == ["law.h", "mine.ino"]
    assert (copy / "mine.ino").read_bytes() == b"// Saved by Notepad"


def test_only_the_settings_themselves_are_changed(tmp_path):
    text = (
        '// A = 1; 9 \xb0C\r\nconst int A = 2, AA = A == 2 ? 3 : 4; /* A = 5 */ char B[] = "x, //";'
    )
    (tmp_path / "settings.h").write_bytes(text.encode("cp1252"))
    change_settings(tmp_path, {"A": "010", "B": "y"})
    changed = text.replace("A = 2", "A = 10").replace('"x, //"', '"y"').replace("\r", "")
    assert (tmp_path / "settings.h").read_bytes() == changed.encode("cp1252")
    assert numbers_in(tmp_path) == {"A": 10}
