import importlib
import os
import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
# `cargo test` names the binary that it has built, so that a stale package is noticed.
COMMAND = [os.environ["EXSWEEP_BINARY"]] if "EXSWEEP_BINARY" in os.environ else [sys.executable, "-m", "exsweep"]


def lacking(what):
    (pytest.fail if "EXSWEEP_REQUIRE_ALL" in os.environ else pytest.skip)(f"this machine lacks {what}")


def need(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        lacking(module)


def command(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False)


@cache
def _has_gpu():
    return any(line.startswith("0 ") for line in command("devices").stdout.splitlines())


def need_backend(backend):
    if backend == "gpu" and not _has_gpu():
        lacking("a GPU adapter")


def script(code):
    """The arguments that run it in a new interpreter."""
    return [sys.executable, "-c", textwrap.dedent(code)]


def output_of(code):
    done = subprocess.run(script(code), capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout
