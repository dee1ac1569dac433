"""Record the traffic of any driver, and play it back to the same driver with no instrument."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from labctl_drivers._wire import FramingError, Wire, explain, tapped
from labctl_drivers.trace_file import HEADING, Event, Kind, TraceError, event_line, quoted, read_trace

__all__ = ["TraceError", "record_trace", "replay_trace"]


@contextmanager
def record_trace(path: str | Path) -> Iterator[None]:
    """Write the traffic of every connection opened in the block, by any thread, to a new file.

    Args:
        path: The trace file, which must not exist.

    Raises:
        TraceError: The file exists, or cannot be written.
    """
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        file = Path(path).open("x", encoding="ascii", newline="\n")  # noqa: SIM115
    except OSError as error:
        raise TraceError(f"cannot start the trace {path}: {error.strerror}; choose another name") from error
    recorder = _Recorder(file)
    try:
        with tapped(recorder.connect):
            yield
    finally:
        recorder.stop()
    if recorder.failure:
        raise TraceError(f"the trace {path} ends early: {recorder.failure.strerror}") from recorder.failure


@contextmanager
def replay_trace(path: str | Path) -> Iterator[list[str]]:
    """Answer every connection opened in the block from a trace.

    Args:
        path: A file that `record_trace` wrote.

    Yields:
        The resource names in the trace.

    Raises:
        TraceError: A driver sends something that was not recorded, or leaves part of the trace unplayed.
    """
    player = _Player(Path(path))
    with tapped(player.connect):
        yield player.resources
    player.finish()


class _Recorder:
    def __init__(self, file: TextIO) -> None:
        self.failure: OSError | None = None
        self._file = file
        self._lock = threading.RLock()
        self._numbers = itertools.count(1)
        self._start = time.monotonic()
        self._write(f"{HEADING}\n# Seconds since {datetime.now(UTC).isoformat()}, connection, event, bytes")

    def connect(self, resource: str, open_wire: Callable[[], Wire]) -> Wire:
        number = next(self._numbers)

        def note(kind: Kind, data: bytes) -> None:
            with self._lock:
                self._write(event_line(time.monotonic() - self._start, number, kind, data))

        note("open", resource.encode())
        try:
            return _RecordedWire(open_wire(), note)
        except Exception as error:
            note("refused", str(error).encode(errors="replace"))
            raise

    def _write(self, line: str) -> None:
        if self._file.closed:
            return
        try:
            self._file.write(line + "\n")
            self._file.flush()
        except OSError as error:  # A full disk must not keep a driver from making the bench safe.
            self.failure = error
            self.stop()

    def stop(self) -> None:
        with self._lock, suppress(OSError):
            self._file.close()


class _RecordedWire:
    def __init__(self, wire: Wire, note: Callable[[Kind, bytes], None]) -> None:
        self._wire = wire
        self._note = note

    def send(self, data: bytes, timeout: float) -> None:
        self._note(">", data)
        try:
            self._wire.send(data, timeout)
        except Exception as error:
            self._note("unsent", explain(error, timeout).encode(errors="replace"))
            raise

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        try:
            data = self._wire.receive(wanted, timeout, line=line)
        except TimeoutError:
            self._note("silence", b"")
            raise
        except Exception as error:
            self._note("broken", explain(error, timeout).encode(errors="replace"))
            raise
        self._note("<", data)
        return data

    def close(self) -> None:
        self._note("close", b"")
        self._wire.close()


class _Player:
    """Each resource's connections come in their recorded order. Between resources, the order is free."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._scripts = [deque(event for event in events if event.kind != "close") for events in read_trace(path)]
        self._unopened: dict[str, deque[deque[Event]]] = {}
        for script in self._scripts:
            self._unopened.setdefault(script[0].text, deque()).append(script)
        self.resources = list(self._unopened)
        self._departure: TraceError | None = None

    def connect(self, resource: str, open_wire: Callable[[], Wire]) -> Wire:
        if not self._unopened.get(resource):
            have = "no more connections to it" if resource in self._unopened else f"only {list(self._unopened)}"
            raise self._departed(f"{self._path}: the driver connects to {resource}, but the trace has {have}")
        script = self._unopened[resource].popleft()
        script.popleft()
        _fail_as_recorded(script, "refused")
        return _ReplayedWire(script, self._instead)

    def _instead(self, action: str, script: deque[Event]) -> TraceError:
        if not script:
            return self._departed(f"{self._path}: the driver {action}, but the trace of this connection has ended")
        event = script[0]
        return self._departed(f"{self._path}, line {event.line}: the driver {action}, but the trace has {_told(event)}")

    def _departed(self, message: str) -> TraceError:
        """The first departure is the cause of any others, and is kept in case the caller swallows it."""
        self._departure = self._departure or TraceError(message)
        return self._departure

    def finish(self) -> None:
        if self._departure:
            raise self._departure
        if left := sorted(event for script in self._scripts for event in script):
            raise TraceError(
                f"{self._path}, line {left[0].line}: the driver stopped before {_told(left[0])}; "
                f"events left over: {len(left)}"
            )


class _ReplayedWire:
    def __init__(self, script: deque[Event], instead: Callable[[str, deque[Event]], TraceError]) -> None:
        self._script = script
        self._instead = instead

    def send(self, data: bytes, timeout: float) -> None:
        if not self._script or (self._script[0].kind, self._script[0].data) != (">", data):
            raise self._instead(f"sends {quoted(data[:200])}", self._script)
        self._script.popleft()
        _fail_as_recorded(self._script, "unsent")

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        _fail_as_recorded(self._script, "broken")
        if not self._script or self._script[0].kind not in ("<", "silence"):
            raise self._instead("waits for a reply", self._script)
        if not (data := self._script.popleft().data):
            raise TimeoutError
        return data

    def close(self) -> None:
        """What is left of the script is reported when the replay ends."""


def _fail_as_recorded(script: deque[Event], kind: Kind) -> None:
    if script and script[0].kind == kind:
        raise FramingError(script.popleft().text)


def _told(event: Event) -> str:
    return f"{event.kind} {quoted(event.data[:200])}" if event.data else event.kind
