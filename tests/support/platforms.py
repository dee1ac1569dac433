"""Marks for tests that cannot run on Windows."""

import signal
import sys

import pytest

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send a POSIX signal to a process")
needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def signals(*names):
    """Parameters, each of which is skipped where there is no such signal."""
    return [
        pytest.param(
            getattr(signal, name, None),
            id=name,
            marks=pytest.mark.skipif(not hasattr(signal, name), reason=f"this system has no {name}"),
        )
        for name in names
    ]
