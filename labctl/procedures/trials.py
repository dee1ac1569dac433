"""The codes that one tune tries, what each of them measures, and which is left in the tuner."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.procedures.antenna_reader import View
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.paths import THROUGH
from labctl.tuner.live.model_monitor import AGREEMENT
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.search.match import Match
from labctl.tuner.selection import CLEARANCE, DIM_GAIN, Loads, choose, harmless, is_cool, outcomes, predict

# In dB: a dim code is left only for one that is clearer by more than this.
_CLEARER = 3
# In reflection: with no match in sight, only a gain this large is worth another write.
_WORTHWHILE = 0.02
# In dB: on a reading estimated around interference, a match gives way only to a code that is better by more.
_SURELY_BETTER = 0.5
# In reflection: on a bench that reads the antenna directly, a smaller miss is no reason to look for a cable.
_SUSPICIOUS = 0.02
# The writes that a tune may add once it has found a cable, since those before were chosen for the wrong antenna.
_AFTER_CABLE = 2
# In ohms: the codes that match these are unlike each other.
_PROBE_LOADS = (200.0, 12.5)


@dataclass(frozen=True)
class Trial:
    code: int
    loads: Loads
    """The antenna for which the code was chosen."""
    reading: Complexes
    """The reflection at the tuner's input, at 50 ohm."""
    verdict: Verdict
    miss: float
    """The largest distance of the reading from the prediction."""
    predicted: Match | None
    """At the middle frequency, if the search gave it."""


class Trials:
    def __init__(self, view: View, frequency: float) -> None:
        self._view, self._model, self._settings, self._frequency = view, view.model, view.settings, frequency
        self._limit = twoport.reflection_limit(view.settings.vswr)
        self._through = view.bench.vna.correction.through
        self._most_writes = view.settings.max_writes
        self._seen: dict[int, Complexes] = {}
        """The readings through each code, with the cable left in."""
        self._is_cable_new = self._may_find_cable = False
        self.writes = 0
        self.made: list[Trial] = []
        self.read_through: int | None = None
        """The code through which the antenna was read, if it was."""
        self._antenna: Loads | None = None
        """As it was read before the search."""

    def _command(self, code: int) -> None:
        if code != self._view.code:
            self._view.bench.switch.set_code(code)
            self._view.code = code
            self.writes += 1

    def _choose(self, loads: Loads, limit: float | None = None) -> Match:
        # A search can take seconds, for which the radio gets its antenna back.
        view = self._view
        return choose(self._model, loads, self._settings, view.code, limit, when_slow=view.bench.switch.rest)

    def _look_through(self, expected: Complexes | None = None) -> Complexes:
        """A reading through the present code. Until the path is checked, it also serves to look for a cable."""
        view, through = self._view, self._through
        reading = view.look(THROUGH)
        self._seen[view.code] = reading * through.cable.round_trip(view.frequency)
        miss = 0.0 if expected is None else np.abs(reading - expected).max()
        if miss > AGREEMENT and not self._may_find_cable:
            through.is_checked = False
        if not through.is_checked and view.is_reliable and (miss > _SUSPICIOUS or not view.is_direct):
            self._may_find_cable = True
            self._is_cable_new |= view.check_cable()
        return reading

    def antenna(self) -> Loads:
        """As read directly, or else through the code that has shown it most clearly."""
        view = self._view
        if view.is_direct and self._antenna:
            return self._antenna
        round_trip = self._through.cable.round_trip(view.frequency)
        found = {code: view.undo(seen / round_trip, code) for code, seen in self._seen.items()}

        def clearness(code: int) -> float:
            # With every account of the antenna, since a code that hides it implies one that resonates with that code.
            _, s12, s21, s22 = twoport.entries(view.s(code))
            return float(min(np.abs(s12 * s21 / (1 - s22 * each.reflection) ** 2).min() for each in found.values()))

        self.read_through = max(found, key=clearness) if len(found) > 1 else next(iter(found))
        return found[self.read_through]

    def _read_antenna(self) -> Loads:
        view = self._view
        if view.is_direct:
            return view.antenna()
        clearest = self._model.match(self._frequency, twoport.Z0, vswr=100).code
        if self._model.knows(view.code):
            self._look_through()
            loads = self.antenna()
            loss, least = (
                predict(self._model, code, self._frequency, loads, self._settings).loss_db
                for code in (view.code, clearest)
            )
            if loss <= twoport.loss_db(DIM_GAIN) or loss <= least + _CLEARER < math.inf or not view.is_reliable:
                return loads
        self._command(clearest)
        self._look_through()
        return self.antenna()

    def _try(self, code: int, loads: Loads, predicted: Match | None = None) -> Trial:
        view = self._view
        self._command(code)
        expected = view.expected(loads)
        reading = self._look_through(expected) if view.sees_through else expected
        verdict, miss = view.verdict(self._antenna or loads, reading), float(np.abs(reading - expected).max())
        self.made.append(Trial(code, loads, reading, verdict, miss, predicted))
        return self.made[-1]

    def is_match(self, trial: Trial) -> bool:
        """Within the limits on VSWR and on loss."""
        return trial.verdict.is_match(self._settings.vswr) and self._view.is_reliable

    def _correct(self) -> bool:
        """Try another code, chosen from the last reading, if one is worth a write."""
        last = self.made[-1]
        # The last write is kept for going back to the best code seen, unless the model has been right so far.
        if self._most_writes - self.writes < (1 if last.miss < AGREEMENT else 2):
            return False
        loads = self._view.undo(last.reading)
        if not loads.is_passive:
            return False
        aim = max(self._limit - max(CLEARANCE, min(last.miss, self._limit) / 2), 0.0)
        code = self._choose(loads, aim).code
        size = outcomes(self._model, [code], loads, self._settings.generator).size.max()
        least = min((trial.verdict.size for trial in self.made if not trial.verdict.is_harmful), default=math.inf)
        is_better = size <= self._limit or size < least - _WORTHWHILE
        if not is_better or any(code == trial.code for trial in self.made):
            return False
        self._try(code, loads)
        return True

    def _comes_first(self, loads: Loads, best: Match, *, doubt_model: bool) -> bool:
        """Whether the present code stays if it measures as a match, although the search prefers another."""
        view = self._view
        if not (doubt_model and view.sees_through):
            if view.interference is None:
                return False
            present = predict(self._model, view.code, best.frequency, loads, self._settings)
            if present.loss_db > best.loss_db + _SURELY_BETTER:
                return False
        return is_cool(self._model, view.code, loads, self._settings)

    def _search(self, loads: Loads, *, doubt_model: bool) -> None:
        """Try codes until one matches, no other is worth a write, or a cable shows that `loads` was wrong."""
        view, self._antenna = self._view, loads
        is_known = self._model.knows(view.code)
        if is_known and not view.is_reliable:
            self._try(view.code, loads)
            return
        best = self._choose(loads)
        if is_known and self._comes_first(loads, best, doubt_model=doubt_model):
            present = self._try(view.code, loads)
            if self.is_match(present) or self._is_cable_new:
                return
        self._try(best.code, loads, best)
        while view.sees_through and view.is_reliable and loads.is_passive and not self._is_cable_new:
            if self.is_match(self.made[-1]) or not self._correct():
                return

    def _probe(self) -> None:
        """Read through an unlike code, since an unknown cable can make a good antenna look hopeless."""
        view = self._view
        codes = [self._model.match(self._frequency, load).code for load in _PROBE_LOADS]
        self._command(max(codes, key=lambda code: np.abs(view.s(code) - view.s()).max()))
        self._look_through()

    def tune(self, *, doubt_model: bool) -> Trial:
        """The trial of the code left in the tuner."""
        view = self._view
        loads = self._read_antenna()
        if not self._is_cable_new:
            self._search(loads, doubt_model=doubt_model)
            is_unsure = not (view.is_direct or self._through.is_checked) and view.is_reliable
            if is_unsure and not self.is_match(self.made[-1]) and self._most_writes - self.writes >= 2:
                self._probe()
        if self._is_cable_new:
            self._is_cable_new, self.made = False, []
            self._most_writes += _AFTER_CABLE
            self._search(self.antenna(), doubt_model=doubt_model)
        return self._settle()

    def _settle(self) -> Trial:
        """Go back to the best code seen. A harmful one is left even if that takes a write too many."""
        last, can_write = self.made[-1], self.writes < self._most_writes
        allowed = [trial for trial in self.made if not trial.verdict.is_harmful]
        if not self._view.is_reliable or (not can_write and not last.verdict.is_harmful):
            kept = last
        elif allowed:
            kept = min(allowed, key=lambda trial: (not self.is_match(trial), trial.verdict.size))
        else:
            loads = self.antenna()
            measured_harmful = {trial.code for trial in self.made}
            code = harmless(self._model, loads, self._settings, last.code, avoid=measured_harmful).code
            kept = last if code == self._view.code == last.code else self._try(code, loads)
        self._command(kept.code)
        return kept
