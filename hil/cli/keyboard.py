"""Single keys from a terminal, with no waiting and no Enter."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """A function that gives the keys pressed since its last call; None if there is no terminal."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield None
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
    else:
        import select
        import termios
        import tty

        file = sys.stdin.fileno()

        def ours() -> bool:
            # A job in the background is halted if it touches the terminal.
            try:
                return os.tcgetpgrp(file) == os.getpgrp()
            except OSError:
                return False

        def pressed() -> str:
            waiting = ours() and select.select([file], [], [], 0)[0]
            return os.read(file, 64).decode(errors="ignore") if waiting else ""

        if not ours():
            yield None
            return
        usual = termios.tcgetattr(file)
        try:
            tty.setcbreak(file)
            yield pressed
        finally:
            if ours():
                termios.tcsetattr(file, termios.TCSAFLUSH, usual)
