"""Switches in the antenna itself: their relays, and choosing their state together with the tuner's code."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from labctl.bench.bench import Bench
from labctl.bench.relays import Relays
from labctl.bench.retry import Recovery
from labctl.bench.signals import holding_signals
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.procedures.points import Subject
from labctl.procedures.tune import Tune
from labctl.rf.twoport import loss_db
from labctl.tuner.description import MAX_BANK_BITS, Bank, Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import TuningSettings

# Only a gain of this many dB is worth trying another state for.
_WORTHWHILE = 0.05


def antenna_as_tuner(wiring: BenchFile) -> tuple[Tuner, BenchFile]:
    """The antenna's switches as one opaque bank, and the bench with them in the place of the tuner's bits."""
    if not 0 < len(wiring.antenna_bits) <= MAX_BANK_BITS:
        raise InputError(
            f"this needs 1 to {MAX_BANK_BITS} switches in the antenna; list their channels in `antenna_bits`"
        )
    tuner = Tuner(name="antenna", banks=(Bank(name="switches", kind="opaque", bits=len(wiring.antenna_bits)),))
    return tuner, wiring.model_copy(update={"bits": wiring.antenna_bits, "antenna_bits": (), "park": None})


def antenna_bench(bench: Bench) -> Subject:
    """The antenna's part of the bench, on which a code is a state of the antenna. It parks as it is found."""
    tuner, wiring = antenna_as_tuner(bench.wiring)
    relays = Relays(bench.switch.guard, tuner, wiring, bench.cabling)

    def present_state() -> int:
        relays.driver.check_channels(relays.channels)
        return relays.code

    relays.park_code = Recovery(bench).attempt("reading the antenna's switches", present_state)
    return Subject(tuner, relays)


class Candidate(NamedTuple):
    state: int
    load: complex
    efficiency: float | None
    """None where it is not known."""

    @property
    def antenna_loss_db(self) -> float:
        return 0.0 if self.efficiency is None else float(loss_db(self.efficiency))

    def rank(self, match: Match, handicap: float = 0.0) -> tuple[bool, float]:
        """Less is better: matches by total loss, and then the others by theirs, as a low VSWR may be all heat."""
        if match.matched:
            return False, match.loss_db + self.antenna_loss_db + handicap
        return True, match.loss_db + self.antenna_loss_db if match.load.real > 0 else math.inf


@dataclass(frozen=True)
class JointTune:
    """The state left in the antenna and the code left in the tuner."""

    candidate: Candidate
    tune: Tune
    states_tried: int

    def antenna_figures(self) -> dict[str, Any]:
        return {
            "antenna_state": self.candidate.state,
            "antenna_efficiency": self.candidate.efficiency,
            "total_loss_db": self.tune.loss_db + self.candidate.antenna_loss_db,
            "states_tried": self.states_tried,
        }


def tune_jointly(
    bench: Bench,
    model: Model,
    frequency: float,
    candidates: Sequence[Candidate],
    settings: TuningSettings,
    tune: Callable[[], Tune],
    tries: int,
    stop: threading.Event | None = None,
) -> JointTune:
    """Command the state that promises the least total loss and `tune` it; try the next if that falls short."""
    best_code = partial(
        model.match,
        vswr=settings.vswr,
        generator=settings.generator,
        criterion=settings.criterion,
        max_loss=settings.max_loss,
    )
    promises = [(each, best_code(frequency, each.load)) for each in candidates]
    promises.sort(key=lambda promise: promise[0].rank(promise[1]))
    trials: list[tuple[Candidate, Tune]] = []
    with holding_signals(stop) as stopping, bench.left_safe():
        relays, recovery = antenna_bench(bench).switch, Recovery(bench, stopping)

        def tune_state(state: int) -> Tune:
            if relays.code != state:
                relays.set_code(state)
            result = tune()
            relays.confirm(None, state)  # A tune outlives a reset of the switch unit, but the antenna's state does not.
            return result

        def command(candidate: Candidate) -> Tune:
            return recovery.attempt(f"the antenna's state {candidate.state}", partial(tune_state, candidate.state))

        for candidate, promised in promises[:tries]:
            if any(tried.rank(result) <= candidate.rank(promised, _WORTHWHILE) for tried, result in trials):
                break
            trials.append((candidate, command(candidate)))
        kept, result = min(trials, key=lambda trial: trial[0].rank(trial[1]))
        if kept is not trials[-1][0]:
            result = command(kept)
    return JointTune(kept, result, len(trials))
