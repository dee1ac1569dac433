"""Which error terms apply to a reading: those of the calibration, extended by the fixtures of its RF path."""

from pathlib import Path

import numpy as np

from labctl.config.bench_file import BenchFile
from labctl.errors import InputError, warn
from labctl.io.calibration_file import Calibration, load_calibration
from labctl.rf import error_terms
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.paths import cables_of
from labctl.tuner.live.unknown_cable import CableRecord
from labctl_drivers.interfaces import VnaState

# A fixture that passes less than this hides the device.
_LEAST_TRANSMISSION = 1e-3
_REMEMBERED = 64


def calibration_for(wiring: BenchFile, folder: Path | None, simulated: bool) -> Calibration | None:
    """The one that the bench file names, or else the one in the run's folder, if it suits this bench."""
    path = wiring.calibration.file_for(folder) if folder else wiring.calibration.file
    if path is None or not path.exists():
        if wiring.calibration.file:
            raise InputError(f"there is no calibration at {path}; make it with `labctl calibrate`, or check the name")
        return None
    calibration, advice = load_calibration(path), "calibrate this bench into another file"
    conditions = calibration.conditions
    if conditions.simulated != simulated:
        kinds = ("simulated", "real") if conditions.simulated else ("real", "simulated")
        raise InputError(f"{path} is the calibration of a {kinds[0]} bench, and this one is {kinds[1]}; {advice}")
    if conditions.driver != wiring.vna.driver:
        raise InputError(f"{path} is the calibration of a {conditions.driver}, not of a {wiring.vna.driver}; {advice}")
    if missing := [plane for plane in wiring.calibration.planes if plane not in calibration.planes]:
        raise InputError(f"{path} has no plane for the path {missing[0]}, which `planes` lists; {advice}")
    return calibration


def own_correction_is_on(state: VnaState) -> bool | None:
    """Unlike `corrected`, this does not depend on which parameters the sweep has."""
    return True if state.correction_gap else state.corrected


class Correction:
    """Reads the calibration when it is first needed, since a step of the run may yet make it."""

    def __init__(self, wiring: BenchFile, folder: Path | None, simulated: bool) -> None:
        self._wiring, self._folder, self.simulated = wiring, folder, simulated
        self._calibration: Calibration | None = None
        self._terms: dict[tuple[str, bytes, int], Complexes] = {}
        self._warned: set[str] = set()
        self.through = CableRecord()
        """The cable that tunes have found beyond the calibration. Only their readings are corrected for it."""

    @property
    def calibration(self) -> Calibration | None:
        if self._calibration is None:
            self._calibration = calibration_for(self._wiring, self._folder, self.simulated)
            if self._calibration:
                self._terms.clear()
                self.through = CableRecord()
        return self._calibration

    def within(self, span: tuple[float, float]) -> tuple[float, float]:
        """The part of a span of frequencies that the calibration and all the fixtures cover."""
        from labctl.io.networks.tabulated import TabulatedNetwork

        fixtures = [each for pair in self._wiring.calibration.fixtures.values() for each in pair.networks]
        # A design holds at any frequency, and only a Touchstone file has a list of them.
        spans = [span, *(each.band for each in fixtures if isinstance(each, TabulatedNetwork))]
        if calibration := self.calibration:
            spans.append((float(calibration.frequency[0]), float(calibration.frequency[-1])))
        return max(low for low, _ in spans), min(high for _, high in spans)

    @property
    def depends_on_path(self) -> bool:
        return bool(self._wiring.calibration.fixtures or (self._calibration and len(self._calibration.planes) > 1))

    def check(self, state: VnaState, identity: str) -> None:
        """Warn of a VNA that nothing corrects, and refuse one that the calibration no longer describes."""
        if (calibration := self.calibration) is None:
            if not state.corrected:
                status = "is uncorrected" if state.corrected is False else "may be uncorrected"
                advice = ", and there is no calibration; run `labctl calibrate` first"
                if state.correction_gap:
                    advice = f": {state.correction_gap}; make a full calibration on the VNA, or run `labctl calibrate`"
                self._warn(f"the VNA's data {status}{advice}")
            return
        then = calibration.conditions
        if own_correction_is_on(state) != then.instrument_corrected:
            was = {True: "on", False: "off", None: "unknown"}[then.instrument_corrected]
            raise InputError(
                f"{calibration.path} was made with the VNA's own correction {was}; restore that, or calibrate again"
            )
        if identity != then.identity:
            self._warn(f"{calibration.path} was made on another VNA or firmware ({then.identity}); calibrate again")

    def terms(self, path: str, frequency: Reals, ports: int) -> Complexes | None:
        """None if there is nothing to correct."""
        if self._calibration is None and not self._wiring.calibration.fixtures:
            return None
        if (key := (path, frequency.tobytes(), ports)) not in self._terms:
            if len(self._terms) >= _REMEMBERED:
                self._terms.clear()
            self._terms[key] = terms_for(self._wiring, self._calibration, path, frequency, ports)
        return self._terms[key]

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def terms_for(wiring: BenchFile, calibration: Calibration | None, path: str, frequency: Reals, ports: int) -> Complexes:
    terms = calibration.terms(path, frequency, ports) if calibration else error_terms.perfect(len(frequency))
    listed = wiring.calibration.fixtures
    if (fixtures := listed.get(cables_of(path, listed))) is None:
        return terms
    before, after = fixtures.s(frequency)
    for file, s in ((fixtures.port1, before), (fixtures.port2, after))[:ports]:
        if np.abs(s[:, [0, 1], [1, 0]]).min() < _LEAST_TRANSMISSION:
            raise InputError(f"{file} passes almost no signal in part of the sweep, so it cannot be de-embedded there")
    return error_terms.behind_fixtures(terms, before, after)
