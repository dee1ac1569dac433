"""What steers a self-test besides the instruments' replies: the operator, and the clock of the PTT guard."""

import time
from collections import deque
from collections.abc import Callable, Iterable

from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Operator, Recabling
from labctl.bench.ptt import Ptt
from labctl.errors import BenchError

_FOR_EVER = 1e9  # JSON has no infinity.


class Tape:
    """Notes them during a self-test."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.answers: deque[str | None] = deque()
        self.ptt_waits: deque[float] = deque()

    def ask(self, request: Recabling) -> None:
        try:
            self._operator(request)
        except BenchError as error:
            self.answers.append(str(error))
            raise
        self.answers.append(None)

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def ptt_wait(self, seconds: float) -> float:
        self.ptt_waits.append(round(min(max(seconds, 0.0), _FOR_EVER), 4))
        return self.ptt_waits[-1]

    def attach(self, bench: Bench) -> None:
        """How often the guard asks the radio and the switch unit depends on the time."""
        if bench.ptt and bench.wiring.rig:
            ptt = _TapedPtt(bench.ptt, bench.wiring.rig.ptt_cache, self.ptt_wait)
            bench.ptt = bench.switch.guard.ptt = ptt


class ReplayedTape(Tape):
    """Gives them back in a replay, and waits for nothing."""

    def __init__(self, answers: Iterable[str | None], ptt_waits: Iterable[float]) -> None:
        self.answers, self.ptt_waits = deque(answers), deque(ptt_waits)

    def ask(self, request: Recabling) -> None:
        if self.answers and (refusal := self.answers.popleft()) is not None:
            raise BenchError(refusal)

    def sleep(self, seconds: float) -> None:
        pass

    def ptt_wait(self, seconds: float) -> float:
        return self.ptt_waits.popleft() if self.ptt_waits else seconds


class _TapedPtt(Ptt):
    def __init__(self, original: Ptt, cache: float, taped: Callable[[float], float]) -> None:
        super().__init__(original.rig, cache)
        self.hold_off, self.longest_gap = original.hold_off, original.longest_gap
        self._taped = taped

    def _wait_at(self, now: float) -> float:
        return self._taped(super()._wait_at(now))
