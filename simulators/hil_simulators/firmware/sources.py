"""Writes the C sources out of the installed package, laid out ready to build."""

import codecs
import shutil
from collections.abc import Iterator
from pathlib import Path

from hil_adapters.interface.errors import BadInput

# A clone has the C sources in firmware/, and an install has them beside the packages.
_SITE = Path(__file__).parents[2]
ROOT = _SITE / "hil_firmware" if (_SITE / "hil_firmware").is_dir() else _SITE.parent / "firmware"
LIBRARY = Path("arduino", "HilRig")
SKETCHES = {
    "motor": LIBRARY / "examples" / "DcMotor",
    "pendulum": LIBRARY / "examples" / "Pendulum",
    "analog": LIBRARY / "examples" / "AnalogLoop",
}
SKETCH = SKETCHES["motor"]

# The Arduino tools build only what lies in a library's src/, so it gets a copy of the core.
_LAYOUT = (
    ("core", Path("core")),
    ("model", Path("model")),
    ("host", Path("host")),
    ("cortex-m", Path("cortex-m")),
    ("rp2040", Path("rp2040")),
    ("arduino", LIBRARY),
    ("core", LIBRARY / "src"),
)


def _files() -> Iterator[tuple[Path, Path]]:
    for source, place in _LAYOUT:
        for file in sorted((ROOT / source).rglob("*")):
            if file.is_file():
                yield file, place / file.relative_to(ROOT / source)


def copy_sketch(sketch: Path, folder: Path) -> Path:
    """Copy a user's .ino file, or their sketch's folder, into `folder`. Returns the new folder.

    The Arduino tools join all the .ino files of a folder, which must be named after one of them. A
    file that lies in any other folder is taken with only the C and C++ files beside it.
    """
    main = sketch / f"{sketch.resolve().name}.ino" if sketch.is_dir() else sketch
    if main.suffix != ".ino" or not main.is_file():
        raise BadInput(f"There is no sketch {main}. Name an Arduino sketch's .ino file.")
    copy = folder / main.stem
    try:
        if main.resolve().parent.name == main.stem:
            shutil.copytree(main.parent, copy, copy_function=shutil.copyfile)
        else:
            copy.mkdir(parents=True)
            for file in main.parent.iterdir():
                if file == main or file.suffix in (".h", ".c", ".cpp"):
                    shutil.copyfile(file, copy / file.name)
        # The builder puts lines above each of these, where the compiler would not skip the mark.
        for file in copy.glob("*.ino"):
            file.write_bytes(file.read_bytes().removeprefix(codecs.BOM_UTF8))
    except OSError as error:
        raise BadInput(f"Can't read the sketch {main}: {error}.") from None
    return copy


def write_sources(folder: Path) -> None:
    """Write the core and the ports into `folder`. An edited file is never overwritten."""
    files = {folder / place: source.read_bytes() for source, place in _files()}
    try:
        for path, text in files.items():
            if path.exists() and path.read_bytes() != text:
                raise BadInput(
                    f"{path} differs from the one that this hil ships, so nothing was written. "
                    "Name a new folder."
                )
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text)
    except OSError as error:
        raise BadInput(
            f"Can't write the firmware to {folder}: {error.strerror}. Name another folder."
        ) from None
