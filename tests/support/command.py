"""The command line, in this process or as a process of its own."""

import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

from hil.cli import main

HIL = [sys.executable, "-m", "hil"]


def call(capsys, *words):
    """Run `hil` here, which is quick. An exception that it lets through fails the test."""
    with mock.patch("sys.argv", ["hil", *map(str, words)]), mock.patch("signal.signal"):
        try:
            main()
        except SystemExit as ended:
            status = ended.code or 0
    captured = capsys.readouterr()
    return SimpleNamespace(status=status, out=captured.out, err=captured.err)


def start(*words, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*HIL, *map(str, words)], encoding="utf-8", **pipes | options)
