"""A run's samples and controller, in the formats of other tools."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hil.exports.samples import write_csv, write_mat, write_npz
from hil.exports.tables import write_dtcontrol, write_scots
from hil.runs.run import Run
from hil.store.folder import DERIVED, SAMPLES
from hil_adapters.image import c_header
from hil_adapters.interface.errors import BadInput

Writer = Callable[[Run, BinaryIO], list[str]]
"""Writes the file. Returns what it holds, then anything that its reader must know."""


def _write_header(run: Run, file: BinaryIO) -> list[str]:
    image = run.image()
    file.write(c_header(image).encode())
    return [
        f"the controller image, {len(image):,} bytes",
        "The firmware compiles it in from a file named hil_table.h beside the sketch.",
    ]


WRITERS: dict[str, Writer] = {
    "csv": write_csv,
    "npz": write_npz,
    "mat": write_mat,
    "scs": write_scots,
    "dtcontrol": write_dtcontrol,
    "h": _write_header,
}
SOURCES = ("c", "py")


def export(
    run: Run | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    format: str | None = None,
    force: bool = False,
    shield: bool = False,
) -> str:
    """Write a run's samples or its controller to a file, for another tool.

    Args:
        run: A `Run`, or its folder.
        file: The file to write.
        format: "c" or "py" for the controller as source code that needs nothing else; "csv", "npz"
            or "mat" for the samples; "scs" (SCOTS) or "dtcontrol" for a static controller; "h" for
            the image as a C header. By default, the extension of `file`. With "c", a header of the
            same name is written too.
        force: Whether to replace `file` if it exists.
        shield: Whether "c" or "py" is to hold the run's shield, in place of its controller.

    Returns:
        What was written, and on what conditions it holds, in sentences.

    Raises:
        NoGuarantee: For a controller that the format can't hold with its guarantee.
        BadInput: If the file exists, or can't be written.

    Examples:
        >>> import hil
        >>> result = hil.run("dc-motor-few", "runs/motor")
        >>> hil.export("runs/motor", "samples.csv")
        'Wrote samples.csv: 1,936 experiments.'
    """
    path = Path(file)
    kind = (path.suffix if format is None else format).lower().lstrip(".")
    if kind not in (known := [*SOURCES, *WRITERS]):
        asked = f"The name {path.name} tells no format" if format is None else f"No format '{kind}'"
        raise BadInput(f"{asked}. Give --format as one of: {', '.join(known)}.")
    if shield and kind not in SOURCES:
        raise BadInput(f"--shield goes with the formats c and py, and not with {kind}.")
    run = run if isinstance(run, Run) else Run(run)
    _check_target(run, path, force)
    if kind not in SOURCES:
        with _drafts(run, [path], force) as (stream,):
            what, *notes = WRITERS[kind](run, stream)
        return "\n".join([f"Wrote {path}: {what}.", *notes])

    from hil.exports.source.files import source_files

    texts, (what, *notes) = source_files(run, path, kind, shield)
    with _drafts(run, list(texts), force) as streams:
        for stream, text in zip(streams, texts.values(), strict=True):
            stream.write(text.encode())
    return "\n".join([f"Wrote {' and '.join(map(str, texts))}: {what}.", *notes])


@contextmanager
def _drafts(run: Run, paths: list[Path], force: bool) -> Iterator[list[BinaryIO]]:
    """Open files beside `paths`, and move them there whole. A refusal so spoils no earlier file."""
    drafts = [path.with_name(f".hil-{uuid.uuid4().hex}.part") for path in paths]
    try:
        with ExitStack() as stack:
            yield [stack.enter_context(draft.open("xb")) for draft in drafts]
        for path in paths:
            _check_target(run, path, force)
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    except OSError as error:
        raise BadInput(
            f"{' or '.join(map(str, paths))} can't be written: {error.strerror}. Check that its "
            "folder exists and has room, and close any program that holds the file."
        ) from error
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


def _check_target(run: Run, path: Path, force: bool) -> None:
    if not os.path.lexists(path):
        return
    if not path.is_file():
        raise BadInput(f"{path} is a folder or a device. Name a file.")
    if not force:
        raise BadInput(f"{path} exists. Choose another name, or pass --force to replace it.")
    if path.resolve().parent == run.folder.resolve() and path.name.startswith((SAMPLES, *DERIVED)):
        raise BadInput(f"{path} is part of the run itself. Choose another name.")
