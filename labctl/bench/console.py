"""The closing of a Windows console, which otherwise ends the process with no clean-up."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING_EVENTS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT


def _add_handler(handler: Callable[[int], bool]) -> object:
    """Returns the callback, which must be kept for as long as Windows may call it."""
    callback = None
    if sys.platform == "win32":
        callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handler)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback


class Console:
    """Windows calls the handler in a thread of its own, and ends the process when it returns, or after about 5 s."""

    def __init__(self) -> None:
        self.is_closing = False
        self._changed = threading.Condition()
        self._holders = 0
        self._callback: object = None

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """A closing console interrupts the main thread, and waits until every such block has ended."""
        with self._changed:
            # It is never removed, since removing a handler can wait for one that is running.
            self._callback = self._callback or _add_handler(self._handle)
            self._holders += 1
        try:
            yield
        finally:
            with self._changed:
                self._holders -= 1
                self._changed.notify_all()

    def _handle(self, event: int) -> bool:
        with self._changed:
            if event not in _ENDING_EVENTS or not self._holders:
                return False
            if not self.is_closing:  # A second interruption would strike the clean-up.
                self.is_closing = True
                # SIGINT comes first because on Windows it alone wakes a sleeping main thread.
                for number in (signal.SIGINT, signal.SIGTERM):
                    if callable(signal.getsignal(number)):
                        signal.raise_signal(number)
                        break
            self._changed.wait_for(lambda: not self._holders)
        return True
