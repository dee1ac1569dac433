"""Tells listeners what the service does."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Listener: TypeAlias = Callable[[str, dict[str, Any]], None]

_log = logging.getLogger(__name__)


class Events:
    def __init__(self) -> None:
        self._listeners: list[Listener] = []
        self._lock = threading.Lock()

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        with self._lock:
            self._listeners.append(listener)
        try:
            yield
        finally:
            with self._lock:
                self._listeners.remove(listener)

    def publish(self, kind: str, data: dict[str, Any]) -> None:
        for listener in self._listeners.copy():
            try:
                listener(kind, data)
            except Exception:
                _log.critical("a listener failed", exc_info=True)
