"""The two sets of tools that can build a sketch and upload it: arduino-cli, and Debian's."""

import shutil
import subprocess
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from hil_adapters.interface.errors import BadInput, RigFault
from hil_simulators.firmware.boards import INDEXES, Board
from hil_simulators.firmware.sources import LIBRARY
from hil_simulators.firmware.toolchain import missing_builder, run_tool, sketch_command

_LONGEST_UPLOAD = 300  # s
_LAST_LINES = 4


@dataclass(frozen=True)
class Uploader(ABC):
    """Builds the folder `sketch` in the folder `out`, with the library that is in `sources`."""

    board: Board
    sources: Path
    sketch: Path
    out: Path

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def build_command(self) -> list[str]: ...

    @abstractmethod
    def upload_command(self, port: str) -> list[str]: ...

    @property
    def program(self) -> Path:
        """The ELF file that the build leaves."""
        return self.out / f"{self.sketch.name}.ino.elf"

    def build(self) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        run_tool(*self.build_command())

    def upload(self, port: str) -> None:
        try:
            done = subprocess.run(
                self.upload_command(port),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                timeout=_LONGEST_UPLOAD,
            )
        except subprocess.TimeoutExpired:
            said = f"It had not ended after {_LONGEST_UPLOAD} s."
        else:
            if not done.returncode:
                return
            lines = [line for line in done.stdout.splitlines() if line.strip()]
            said = "\n  ".join(["The tool's last words were:", *lines[-_LAST_LINES:]])
        raise RigFault(
            f"The upload to {port} failed. Check that --board is right, that no other program has "
            f"the port open, and that nothing is wired to pins 0 and 1. Then flash again. {said}"
        )


class ArduinoCli(Uploader):
    name = "arduino-cli"

    def build_command(self) -> list[str]:
        library = str(self.sources / LIBRARY)
        return self._command("compile", "--library", library, "--build-path", str(self.out))

    def upload_command(self, port: str) -> list[str]:
        return self._command("upload", "--port", port, "--input-dir", str(self.out))

    def _command(self, verb: str, *options: str) -> list[str]:
        return ["arduino-cli", verb, "--fqbn", self.board.fqbn, *options, str(self.sketch)]


class DebianTools(Uploader):
    name = "arduino-builder and avrdude"

    def build_command(self) -> list[str]:
        return sketch_command(self.sources, self.out, self.board.fqbn, self.sketch, emulated=False)

    def upload_command(self, port: str) -> list[str]:
        write = f"flash:w:{self.program.with_suffix('.hex')}:i"
        return ["avrdude", *self.board.avrdude, "-P", port, "-b", "115200", "-D", "-U", write]


def _cli_knows(board: Board) -> bool:
    command = ["arduino-cli", "board", "details", "--fqbn", board.fqbn]
    return not subprocess.run(command, capture_output=True).returncode


def choose_uploader(board: Board) -> type[Uploader]:
    """Return the tools on this computer that can flash the board, or say what to install."""
    has_cli = shutil.which("arduino-cli") is not None
    if has_cli and _cli_knows(board):
        return ArduinoCli
    if board.avrdude and shutil.which("avrdude") and not missing_builder():
        return DebianTools
    index = f" --additional-urls {INDEXES[board.core]}" if board.core in INDEXES else ""
    core = (
        f"\n  arduino-cli core update-index{index}\n  arduino-cli core install {board.core}{index}"
    )
    if has_cli:
        raise BadInput(
            f"arduino-cli does not know the board {board.fqbn}. Check that name against "
            f"`arduino-cli board listall`, or install its core:{core}"
        )
    cure = f"Install arduino-cli from https://arduino.github.io/arduino-cli, and then run:{core}"
    if board.avrdude:
        packages = "arduino-builder arduino-core-avr avrdude"
        cure += f"\nOr, on Debian or Ubuntu:\n  sudo apt install {packages}"
    raise BadInput(f"This computer has no tools that can flash {board.fqbn}. {cure}")
