"""Runs a command in this clone's own virtual environment, and sets that up first if need be.

python bootstrap.py hil run dc-motor
python bootstrap.py pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
SOURCES = "hil", "adapters", "simulators"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(extras: str) -> None:
    """Install the project, unless this very pyproject.toml is installed already."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = HOME / f"installed{extras}"
    if stamp.is_file() and stamp.read_text(encoding="utf-8") == wanted:
        return
    print(f"Setting up {HOME}. This takes a minute or two, once.", file=sys.stderr)
    if not (PYTHON.parent / ("pip.exe" if os.name == "nt" else "pip")).exists():
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(install, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The install failed. Mend what pip reports above, then run this again.")
    # pip compiles what it copies, and not a clone. Each start would, where Python may not cache it.
    subprocess.call([str(PYTHON), "-m", "compileall", "-q", *SOURCES], cwd=ROOT, stdout=sys.stderr)
    stamp.write_text(wanted, encoding="utf-8")


def main(command: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hil needs Python 3.11 or newer. Run this with one of those.")
    if not command:
        sys.exit(__doc__)
    set_up("" if command[0] == "hil" else "[dev]")
    arguments = [str(PYTHON), "-m", *command]
    if os.name != "nt":
        os.execv(PYTHON, arguments)
    child = subprocess.Popen(arguments)
    # Ctrl-C reaches the child too, and it must be left the time to stop the rig.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
