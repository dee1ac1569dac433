"""Holds Ctrl-C and termination signals until the bench is at a safe moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from labctl.bench.console import Console
from labctl.errors import StoppedError

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
)
_console = Console()


@contextmanager
def holding_signals(stop: threading.Event | None = None) -> Iterator[threading.Event]:
    """In the block a first signal only sets the event, and a second, or a closing Windows console, acts at once.

    A block that ends without having acted on the signal raises StoppedError. Outside the main thread no signal
    arrives, and the event is the caller's to set.
    """
    event = stop or threading.Event()
    received: list[int] = []

    def hold(number: int, _: object) -> None:
        if _console.is_closing:  # Windows leaves no time to finish a row.
            event.set()
            raise KeyboardInterrupt
        if received:
            raise KeyboardInterrupt
        received.append(number)
        event.set()

    with _handled_by(hold):
        yield event
    if received:
        raise StoppedError("stopped on request")


@contextmanager
def interruptible() -> Iterator[None]:
    """In the block, such as a wait for a person, the first signal acts at once."""
    with _handled_by(signal.default_int_handler):
        yield


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """In the block, a signal that would kill the process on the spot raises SystemExit, so that clean-up runs.

    A closing Windows console acts as Ctrl-C, and waits for the block to end.
    """

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)  # As a shell reports a death by that signal.

    def replace(old: Any, new: Any) -> None:
        for number in STOP_SIGNALS:
            if _in_main_thread() and signal.getsignal(number) is old:
                signal.signal(number, new)

    replace(signal.SIG_DFL, leave)
    try:
        with _console.kept_open():
            yield
    finally:
        replace(leave, signal.SIG_DFL)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    # A signal that is ignored, as under nohup, stays so; None is a handler that Python could not put back.
    held = filter(_is_ours_to_hold, STOP_SIGNALS if _in_main_thread() else ())
    previous = {number: signal.signal(number, handler) for number in held}
    try:
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, before)


def _is_ours_to_hold(number: int) -> bool:
    handler = signal.getsignal(number)
    # Shells start background jobs with SIGINT ignored; one that is sent all the same is meant.
    return handler is not None and (handler is not signal.SIG_IGN or number == signal.SIGINT)
