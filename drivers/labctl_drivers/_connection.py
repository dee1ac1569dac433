"""Cuts what a wire receives into replies."""

import time
from contextlib import suppress

from labctl_drivers._wire import FramingError, Wire

_LINE_CHUNK = 1 << 16
_LONGEST_REPLY = 1 << 22


class Connection:
    """Lasts from opening to the first failure. A `stream` has no END signal to mark where a reply stops."""

    def __init__(self, wire: Wire, *, stream: bool) -> None:
        self.wire = wire
        self._is_stream = stream
        self._after_block = False
        self._unread = bytearray()

    def _take(self, count: int) -> bytes:
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def read_exactly(self, count: int, timeout: float, spare: int = 0) -> bytes:
        while len(self._unread) < count:
            self._unread += self.wire.receive(count + spare - len(self._unread), timeout)
        return self._take(count)

    def read_until(self, marker: bytes, timeout: float, *, line: bool = False) -> bytes:
        deadline = time.monotonic() + timeout
        searched = 0
        while (found := self._unread.find(marker, searched)) < 0:
            if len(self._unread) > _LONGEST_REPLY or (searched and time.monotonic() > deadline):
                raise FramingError(f"the reply has no end; it begins {self._take(20)!r}")
            searched = max(0, len(self._unread) - len(marker) + 1)
            chunk = self.wire.receive(_LINE_CHUNK if line else 1, timeout, line=line)
            self._unread += chunk
            # Where there is an END signal, a short read is the whole reply even without a line feed.
            if line and not self._is_stream and len(chunk) < _LINE_CHUNK:
                return self._take(len(self._unread))
        return self._take(found + len(marker))

    def has_reply(self, within: float) -> bool:
        with suppress(TimeoutError):
            # The terminator of a block is no reply.
            while not (self._unread.lstrip(b"\r\n") if self._after_block else self._unread):
                self._unread += self.wire.receive(1, within)
            return True
        return False

    def drain(self, quiet: float, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        while True:
            try:
                self._unread += self.wire.receive(1, quiet)
            except TimeoutError:
                return self._take(len(self._unread))
            if len(self._unread) > _LONGEST_REPLY or time.monotonic() > deadline:
                raise FramingError(f"the instrument does not stop sending; it began {self._take(20)!r}")

    def read_line(self, timeout: float) -> str:
        line = self.read_until(b"\n", timeout, line=True)
        if self._after_block and line in (b"\n", b"\r\n"):
            line = self.read_until(b"\n", timeout, line=True)
        self._after_block = False
        text = line.decode("latin-1").strip()
        if not text.replace("\t", " ").isprintable():
            raise FramingError(f"expected text, but the reply begins {line[:20]!r}")
        return text

    def read_block(self, size: int, timeout: float) -> bytes:
        # The payload may hold line feeds, and one may or may not follow it: only lengths count.
        shortest = 2 + len(str(size))
        header = self.read_exactly(shortest, timeout)
        if self._after_block:
            header = header.lstrip(b"\r\n")
            header += self.read_exactly(shortest - len(header), timeout)
        if header[:1] != b"#" or header[1:2] not in b"123456789":
            raise FramingError(f"expected a binary block, but the reply begins {header!r}")
        digits = int(header[1:2])
        header += self.read_exactly(max(0, 2 + digits - shortest), timeout)
        if header[2:] != b"%0*d" % (digits, size) or len(header) != 2 + digits:
            raise FramingError(f"expected a block of {size} bytes, but the reply begins {header!r}")
        # On a stream, the next read skips the terminator. Elsewhere it must be taken now, up to END.
        payload = self.read_exactly(size, timeout, spare=0 if self._is_stream else 2)
        if not self._is_stream:
            self._unread.clear()
        self._after_block = self._is_stream
        return payload
