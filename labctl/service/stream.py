"""The service's events as a stream for one HTTP client."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from typing import Any

from labctl.io.json_text import json_text
from labctl.service.engine import Service

_BACKLOG = 256
# Seconds. The heartbeat lets a client tell a quiet service from a dead one.
_HEARTBEAT, _WAKE = 3.0, 0.25


def _frame(kind: str, data: dict[str, Any]) -> str:
    return f"event: {kind}\ndata: {json_text(data)}\n\n"


async def event_stream(service: Service, closing: threading.Event) -> AsyncIterator[str]:
    """Server-sent events, the status first. It ends for a client that falls too far behind."""
    loop = asyncio.get_running_loop()
    waiting: asyncio.Queue[tuple[str, dict[str, Any]]] = asyncio.Queue()
    overrun = threading.Event()

    def listener(kind: str, data: dict[str, Any]) -> None:
        if waiting.qsize() >= _BACKLOG:
            overrun.set()
        if not overrun.is_set():
            loop.call_soon_threadsafe(waiting.put_nowait, (kind, data))

    with service.listening(listener):
        yield _frame("status", shown := service.status())
        last_beat = time.monotonic()
        while not (closing.is_set() or overrun.is_set()):
            try:
                kind, data = await asyncio.wait_for(waiting.get(), _WAKE)
                shown = data if kind == "status" else shown
                yield _frame(kind, data)
            except TimeoutError:
                # Evidence also lapses by itself, of which no event tells.
                if (now := service.status())["safe_to_transmit"] != shown["safe_to_transmit"]:
                    yield _frame("status", shown := now)
                if time.monotonic() - last_beat >= _HEARTBEAT:
                    last_beat = time.monotonic()
                    yield ": alive\n\n"
