"""Switches in the antenna itself: their relays, and choosing their state together with the tuner's code."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from labctl.bench.bench import Bench
from labctl.bench.relays import Relays
from labctl.bench.retry import Recovery
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.procedures.points import Subject
from labctl.procedures.tune import Tune
from labctl.rf.twoport import loss_db, reflection
from labctl.tuner.description import MAX_BANK_BITS, Bank, Tuner
from labctl.tuner.live.antenna_memory import AntennaMemory, Spot
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import TuningSettings

# Only a gain of this many dB is worth trying another state for.
_WORTHWHILE = 0.05
_SPREAD_OF_A_PREDICTION = 0.15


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
        bench.switch.set_antenna(str(bench.wiring.switched_antenna))
        return relays.code

    relays.park_code = Recovery(bench).attempt("reading the antenna's switches", present_state)
    return Subject(tuner, relays)


class Candidate(NamedTuple):
    state: int
    load: complex
    efficiency: float | None
    """None where it is not known."""

    def recalled(self, memory: AntennaMemory, hertz: float) -> Spot:
        """As it has since been read, or else as it was swept or modelled."""
        return memory.recall(hertz) or Spot(hertz, complex(reflection(self.load)), _SPREAD_OF_A_PREDICTION)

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


def by_promise(
    model: Model, frequency: float, candidates: Sequence[Candidate], settings: TuningSettings
) -> list[tuple[Candidate, Match]]:
    """Each with its best code, the least total loss first."""
    goal = settings.model_dump(include={"vswr", "criterion", "max_loss"})
    promises = [(each, model.match(frequency, each.load, generator=settings.generator, **goal)) for each in candidates]
    return sorted(promises, key=lambda promise: promise[0].rank(promise[1]))


def tune_jointly(promises: Sequence[tuple[Candidate, Match]], tune: Callable[[Candidate], Tune]) -> JointTune:
    """`tune` commands a state and matches it. The next state is tried if one falls short of that state's promise."""
    trials: list[tuple[Candidate, Tune]] = []
    for candidate, promised in promises:
        if any(tried.rank(result) <= candidate.rank(promised, _WORTHWHILE) for tried, result in trials):
            break
        trials.append((candidate, tune(candidate)))
    kept, result = min(trials, key=lambda trial: trial[0].rank(trial[1]))
    return JointTune(kept, result if kept is trials[-1][0] else tune(kept), len(trials))


def tune_on_antenna(bench: Bench, antenna: tuple[str, int | None], tune: Callable[[], Tune]) -> Tune:
    """Connect the antenna and `tune`. That outlives a reset of the switch unit, but the antenna's relays do not."""
    bench.switch.set_antenna(*antenna)
    result = tune()
    bench.switch.confirm(None, None, antenna)
    return result
