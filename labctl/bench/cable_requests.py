"""What a person must do with the cables, and how they are asked."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from labctl.bench.signals import interruptible
from labctl.errors import BenchError, StoppedError
from labctl.rf.paths import ANTENNA, REVERSED, TERMINATED, THROUGH, TRANSMIT, TUNER

_log = logging.getLogger(__name__)

_TEXTS = {
    TUNER: "Connect the tuner the right way round: VNA port 1 to its transmitter side, port 2 to its antenna side.",
    REVERSED: "Turn the tuner round: VNA port 1 to its antenna side, port 2 to its transmitter side.",
    THROUGH: "Connect VNA port 1 to the tuner's transmitter side, and the antenna to its antenna side.",
    ANTENNA: "Connect VNA port 1 to the antenna.",
    TRANSMIT: "Before you transmit, take the VNA off the tuner and connect the radio.",
}
_WITHOUT_TUNER = _TEXTS | {
    TUNER: "Connect the device: VNA port 1 to its port 1, and port 2 to its port 2.",
    REVERSED: "Turn the device round: VNA port 1 to its port 2, and port 2 to its port 1.",
    TRANSMIT: "Before you transmit, take the VNA off the antenna.",
}


@dataclass(frozen=True)
class Recabling:
    """A request to the operator to change the cables. `text` is the instruction to show."""

    connection: str
    """An RF path (tuner, reversed, through, antenna, transmit), a standard (short, open, load, thru), or the tuner
    with a standard on its antenna side (tuner-short, tuner-open, tuner-load)."""
    text: str
    port: int = 1
    """The VNA port that a short, an open or a load goes on."""
    optional: bool = False
    """A reminder only: with nobody there, the run may go on."""


Operator: TypeAlias = Callable[[Recabling], None]
"""Returns once the cables are as asked, or raises to stop the run."""


def ask_at_terminal(request: Recabling, *, even_if_piped: bool = False) -> None:
    """The operator that a real bench has by default."""
    is_asked = sys.stdin and (even_if_piped or sys.stdin.isatty())
    if is_asked and typed_line(f"\n{request.text}\nThen press Enter; Ctrl-C stops. "):
        return
    if not request.optional:
        raise BenchError(
            f"the bench needs a person, and there is no terminal to ask at: {request.text} "
            "Run the same command at a terminal; a sweep resumes where it stopped"
        )
    print(request.text, file=sys.stderr, flush=True)


def typed_line(prompt: str) -> str:
    """The answer to a question at the terminal; empty at the end of the input. Ctrl-C raises StoppedError."""
    if sys.stdin.isatty():
        _discard_typeahead()
    print(prompt, end="", file=sys.stderr, flush=True)
    try:
        with interruptible():
            return sys.stdin.readline()
    except KeyboardInterrupt:
        print(file=sys.stderr)
        raise StoppedError("stopped on request; the same command resumes") from None


def _discard_typeahead() -> None:
    """An Enter that was pressed during the last hour's sweep is no answer to this question."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


class Cabling:
    """How the cables are, as far as labctl has asked for them."""

    def __init__(self, operator: Operator, prepare: Callable[[], None], *, has_tuner: bool = True) -> None:
        """`prepare` makes the bench safe to touch."""
        self._operator, self._prepare = operator, prepare
        self._texts, self._at_start = (_TEXTS, [TUNER]) if has_tuner else (_WITHOUT_TUNER, [TUNER, ANTENNA])
        self.connection: str | None = None
        """The last request that was carried out; None before the first."""
        self.unanswered: set[str] = set()
        """Requests that may have been carried out in part."""

    def ask(self, request: Recabling) -> None:
        self._prepare()
        _log.info("asking the operator: %s", request.text)
        self.unanswered.add(request.connection)
        self._operator(request)
        self.connection, self.unanswered = request.connection, set()

    def insist(self, path: str, why: str) -> None:
        """Ask for this path, however the cables are thought to be."""
        self.ask(Recabling(path, f"{why} {self._texts[path]}"))

    def terminate(self, standard: str) -> None:
        text = f"Put the {standard} on the tuner's antenna side, with VNA port 1 on its transmitter side."
        self.ask(Recabling(TERMINATED + standard, text))

    def unterminate(self) -> None:
        self.ask(Recabling(TUNER, "Take the standard off the tuner's antenna side, and connect that as it was."))

    def remind(self, path: str) -> None:
        """At the end of a run, when the bench has been made as safe as it can be."""
        self._operator(Recabling(path, self._texts[path], optional=True))

    def ensure(self, path: str) -> None:
        """Ask for this path unless it is there. The tuner is where a bench without routing is expected to start."""
        if self.unanswered or self.connection != path:
            expected = path in self._at_start and self.connection is None and not self.unanswered
            self.ask(Recabling(path, self._texts[path], optional=expected))

    @property
    def is_disturbed(self) -> bool:
        """Whether a standard may still be in the tuner's place, or the tuner turned round."""
        return not {self.connection, *self.unanswered} <= {None, TUNER, THROUGH, ANTENNA, TRANSMIT}
