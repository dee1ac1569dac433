"""A VNA that remembers its sweep. This is the one place where readings are corrected."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from labctl.bench.acquisition import Acquisition
from labctl.bench.correction import Correction, own_correction_is_on
from labctl.bench.device import SOURCE_OFF, Actions, Device
from labctl.errors import BenchError, InputError, InstrumentError
from labctl.rf import error_terms
from labctl.rf.arrays import Complexes
from labctl.rf.paths import TUNER
from labctl.rf.twoport import Z0
from labctl_drivers.interfaces import Sweep, Vna, VnaState

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    import skrf

    from labctl.bench.bench import Bench


class Analyser(Device):
    """The VNA of a bench, `bench.vna`. Its readings are corrected by the calibration and the fixtures.

    Attributes:
        driver: The VNA's driver.
        identity: What the instrument calls itself.
    """

    interface = Vna
    driver: Vna

    def __init__(self, driver: Vna, bench: "Bench") -> None:
        self.driver, self._bench, self.identity = driver, bench, ""
        self._acquisition = Acquisition(driver)
        self.correction = Correction(bench.wiring, bench.folder, bench.is_simulated)
        self._sweep: Sweep | None = None
        self._state: VnaState | None = None
        self._first_state: VnaState | None = None
        self._raw = False
        self._was_on = False
        self._corrected_ports = 0  # the most ports of any sweep that its own calibration has corrected

    @classmethod
    def build(cls, bench: "Bench", drivers: Mapping[str, Any]) -> Mapping[str, Self]:
        """One analyser for each driver."""
        return {role: cls(driver, bench) for role, driver in drivers.items()}

    def safe_actions(self) -> Actions:
        """The source is switched off."""
        return {SOURCE_OFF: self.rf_off}

    def open(self) -> str:
        """Connect, or reconnect, and return the identity. The next reading sends the settings again."""
        self._state = None
        self.identity = self.driver.open()
        return self.identity

    def configure(self, sweep: Sweep, *, raw: bool = False) -> VnaState:
        """Apply a sweep and switch the source on.

        Args:
            sweep: Frequencies and IF bandwidth in Hz, and power in dBm.
            raw: For calibrating. labctl's calibration is not checked, and `corrected` says only whether the VNA's
                own correction is on.

        Returns:
            The settings as the instrument reports them.

        Raises:
            InstrumentError: The VNA fails, or cannot make this sweep.
            InputError: The calibration does not suit this bench.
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
            _log.debug("setting the VNA to %s", self._sweep)
            state = self._acquisition.configure(self._sweep)
            if self._raw:
                state = replace(state, corrected=own_correction_is_on(state), correction_gap="")
            self._check_unchanged(state, self._first_state or state, self._sweep.ports)
            self._state = self._first_state = state
            self._was_on = bool(own_correction_is_on(state))
            if state.corrected and not self._raw:
                self._corrected_ports = max(self._corrected_ports, self._sweep.ports)
        return self._state

    def set(self, name: str, value: float, stop: object = None) -> None:
        """Change the setting `name` of the sweep, "power" or "if_bandwidth", to `value`. No `stop` is needed."""
        self.get(name)
        changes: dict[str, Any] = {name: value}
        self._sweep, self._state = self._sweep and replace(self._sweep, **changes), None
        self.get(name)

    def get(self, name: str) -> float:
        """The setting `name`, "power" or "if_bandwidth", as the VNA reports it."""
        if (value := getattr(self.state, name)) is None:
            raise InputError(f"this VNA has no setting of its {name}, so vna.{name} cannot be stepped or logged")
        return float(value)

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
            raise InstrumentError(name, "it now reports different frequencies for the same sweep")

    def read_raw(self) -> Complexes:
        """As `read`, without labctl's calibration and fixtures."""
        _ = self.state
        s = self._acquisition.measure()
        self._bench.require_receiving()
        return s

    def read(self) -> Complexes:
        """As `measure`, but returns the S-parameters as an array of shape (points, ports, ports)."""
        raw = self.read_raw()
        return self.correct(raw, (self.correction.depends_on_path and self._bench.switch.path) or TUNER)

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
        """Take one new sweep on the present RF path, and correct it.

        Returns:
            The S-parameters at 50 ohm.

        Raises:
            InstrumentError: The VNA fails, or has lost its settings or its own calibration.
            TransmittingError: The radio's PTT does not read 0 after the sweep.
            BenchError: No sweep has been configured.
        """
        import skrf

        s = self.read()
        return skrf.Network(frequency=skrf.Frequency.from_f(self.state.frequency, unit="Hz"), s=s, z0=Z0)

    def rf_off(self) -> None:
        """Switch the source off. The next reading switches it on again."""
        self._state = None
        self.driver.rf_off()
