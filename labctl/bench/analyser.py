"""A VNA that remembers its sweep. This is the one place where readings are corrected."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from labctl.bench.correction import Correction, own_correction_is_on
from labctl.errors import BenchError, InstrumentError
from labctl.rf import error_terms
from labctl.rf.arrays import Complexes
from labctl.rf.paths import TUNER
from labctl.rf.twoport import Z0
from labctl_drivers.interfaces import Sweep, Vna, VnaState

if TYPE_CHECKING:
    import skrf


class Analyser:
    def __init__(
        self, driver: Vna, correction: Correction, path: Callable[[], str | None], after_reading: Callable[[], None]
    ) -> None:
        """`path` tells the present RF path. `after_reading` raises if the reading just taken must not be used."""
        self.driver = driver
        self.correction = correction
        self.identity = ""
        self._path = path
        self._after_reading = after_reading
        self._sweep: Sweep | None = None
        self._state: VnaState | None = None
        self._first_state: VnaState | None = None
        self._raw = False
        self._was_on = False
        self._corrected_ports = 0  # the most ports of any sweep that its own calibration has corrected

    def open(self) -> str:
        """Connect afresh. The next reading sends the settings again."""
        self._state = None
        self.identity = self.driver.open()
        return self.identity

    def configure(self, sweep: Sweep, *, raw: bool = False) -> VnaState:
        """Apply a sweep and switch the source on. Returns the settings as the instrument reports them.

        With `raw`, as for calibrating, nothing is asked of the calibration, and `corrected` says only whether the
        VNA's own correction is on: labctl's calibration removes whatever errors that leaves.
        """
        self._sweep, self._state, self._first_state, self._raw = sweep, None, None, raw
        if not raw:
            self.correction.check(self.state, self.identity)
        return self.state

    @property
    def state(self) -> VnaState:
        """The settings in force. After `rf_off`, asking applies them again."""
        if self._sweep is None:
            raise BenchError("the VNA has no sweep yet; call `configure` first")
        if self._state is None:
            state = self.driver.configure(self._sweep)
            if self._raw:
                state = replace(state, corrected=own_correction_is_on(state), correction_gap="")
            self._check_unchanged(state, self._first_state or state, self._sweep.ports)
            self._state = self._first_state = state
            self._was_on = bool(own_correction_is_on(state))
            if state.corrected and not self._raw:
                self._corrected_ports = max(self._corrected_ports, self._sweep.ports)
        return self._state

    def _check_unchanged(self, state: VnaState, before: VnaState, ports: int) -> None:
        """`before` is of the same sweep. Earlier sweeps may have had another number of ports."""
        name = f"the VNA at {self.driver.resource}"
        is_on = own_correction_is_on(state)
        if is_on != own_correction_is_on(before) or (self._was_on and not is_on):
            change = "come on" if is_on else "gone off"
            raise InstrumentError(name, f"its own calibration has {change}; restore it on the instrument")
        # Unknown is left out: an instrument may be unsure of one sweep's settings and not of another's.
        has_shrunk = state.corrected is False and ports <= self._corrected_ports
        if has_shrunk or state.correction_gap != before.correction_gap:
            problem = f"now {state.correction_gap}" if state.correction_gap else "its own calibration has changed"
            raise InstrumentError(name, f"{problem}; restore the calibration that it had")
        if not np.array_equal(state.frequency, before.frequency):
            raise InstrumentError(name, "it reports other frequencies than it did for the same sweep")

    def read_raw(self) -> Complexes:
        """One fresh sweep as the instrument gives it."""
        _ = self.state
        s = self.driver.measure()
        self._after_reading()
        return s

    def read(self) -> Complexes:
        """One fresh, corrected sweep as an array (points, ports, ports)."""
        raw = self.read_raw()
        return self.correct(raw, (self.correction.depends_on_path and self._path()) or TUNER)

    def correct(self, raw: Complexes, path: str) -> Complexes:
        """A reading of the present sweep, taken on this path."""
        if (terms := self.correction.terms(path, self.state.frequency, raw.shape[1])) is None:
            return raw
        is_half = self.driver.forward_only and raw.shape[1] == 2
        return error_terms.corrected_forward(terms, raw) if is_half else error_terms.corrected(terms, raw)

    def correct_both_ways(self, forward: Complexes, backward: Complexes, paths: tuple[str, str]) -> Complexes:
        """A two-port from the S11 and S21, each (points, 2), that were read before and after it was turned round."""
        raw = np.stack([forward, backward[:, ::-1]], axis=-1)
        first, second = (self.correction.terms(path, self.state.frequency, 2) for path in paths)
        if first is None or second is None:
            return raw
        return error_terms.corrected(np.stack([first[:, 0], second[:, 0]], axis=1), raw)

    def measure(self) -> "skrf.Network":
        """One fresh, corrected sweep."""
        import skrf

        s = self.read()
        return skrf.Network(frequency=skrf.Frequency.from_f(self.state.frequency, unit="Hz"), s=s, z0=Z0)

    def rf_off(self) -> None:
        self._state = None
        self.driver.rf_off()
