"""Readings of the antenna, before and behind the tuner, that leave the tuner's code alone."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from labctl.bench.bench import Bench
from labctl.errors import InstrumentError, LabctlError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.bands import band_of
from labctl.rf.paths import ANTENNA, THROUGH
from labctl.rf.units import format_frequency
from labctl.tuner.live.interference import Reading, Window, screened, window_around
from labctl.tuner.live.unknown_cable import NO_CABLE, SURVEY_POINTS, Survey
from labctl.tuner.live.verdict import Verdict, detuning
from labctl.tuner.models.base import Model
from labctl.tuner.selection import Loads, TuningSettings, outcomes_of
from labctl_drivers.interfaces import Sweep

_BAND_POINTS = 21
# The rms of one reading, if the model does not state it.
_USUAL_NOISE = 0.002
# What is allowed for in an antenna's |reflection|, in times the rms of: the noise, of which a fit keeps a part; an
# estimate; and the model's error beyond the noise, which is far above its mean in the resonant codes that match.
_FOR_NOISE, _FOR_ESTIMATE, _FOR_MODEL = 1.5, 2.0, 6.0
# The least allowance where no reading can check the model, and the most anywhere.
_UNCHECKED, _LARGEST_ALLOWANCE = 0.02, 0.04
# Times the difference in |reflection| between two readings of the antenna: what the model may lack in one code.
_UNEXPLAINED = 1.5
# In Hz: the step over which the model's own slope is taken.
_NUDGE = 100.0


def tuning_sweep(model: Model, frequency: float, settings: TuningSettings, sweep: Sweep) -> Sweep:
    """The frequency alone, or as much of its band as the model covers, at the bandwidth and power of `sweep`."""
    start = stop = frequency
    if settings.whole_band and (band := band_of(frequency)):
        low, high = model.segment_near(frequency)
        start, stop = max(band.low, low), min(band.high, high)
    return replace(sweep, start=start, stop=stop, points=_BAND_POINTS if start < stop else 1, ports=1)


def _is_for_tuning(sweep: Sweep) -> bool:
    """Whether it is of one frequency or one band. Wider sweeps are only looked at, and are shown as they are read."""
    band = band_of(sweep.start)
    return sweep.points == 1 or (sweep.points == _BAND_POINTS and band is not None and sweep.stop <= band.high)


def _allowance(model: Model, frequency: Reals, noise: float) -> float:
    """By how much noise and the model may understate an antenna's |reflection|."""
    error, by_frequency = model.record.error or 0.0, model.record.error_by_frequency
    if len(by_frequency) == len(model.frequency):
        error = float(np.interp(frequency, model.frequency, by_frequency).max())
    # The held-out error includes the noise of the held-out readings, give or take a tenth.
    return _FOR_NOISE * noise + _FOR_MODEL * math.sqrt(max(error**2 - (1.1 * noise) ** 2, 0.0))


class View:
    """The bench while the VNA may be on the line. Reflections are at 50 ohm, one for each frequency.

    Readings are cleared of interference, and corrected for a cable that has been found on the `through` path.
    """

    def __init__(self, bench: Bench, model: Model, settings: TuningSettings, sweep: Sweep) -> None:
        self.bench, self.model, self.settings = bench, model, settings
        self.frequency = np.linspace(sweep.start, sweep.stop, sweep.points)
        low, high = bench.vna.correction.within(model.segment_near(sweep.start))
        self._span = (min(low, sweep.start), max(high, sweep.stop))
        self._window: Window | None = window_around(sweep, self._span) if _is_for_tuning(sweep) else None
        self._sweep = self._window.sweep if self._window else sweep
        self._configured: Sweep | None = None
        self._configure(self._sweep)
        self.code = bench.switch.code
        self.sees_through = THROUGH in bench.switch.paths
        self.is_direct = settings.antenna_path(bench.switch.paths, by_hand=not bench.switch.is_routed) == ANTENNA
        self.is_reliable = True
        """False once interference has left a reading unusable. Nothing read in this view then shows a match."""
        self.interference: float | None = None
        """The frequency at which a reading was disturbed, if one was."""
        self._through, self._has_looked_through = bench.vna.correction.through, False
        self._survey: Survey | None = None
        self._s: dict[int, Complexes] = {}
        self._noise = model.record.known_noise or _USUAL_NOISE
        self._allowance = max(_allowance(model, self.frequency, self._noise), 0.0 if self.sees_through else _UNCHECKED)
        self._reading_error = 0.0
        self._slope = math.inf

    @property
    def warnings(self) -> list[str]:
        """What the readings have shown besides the antenna, in full sentences."""
        found = [self._through.cable.warning] if self._has_looked_through and self._through.cable != NO_CABLE else []
        if self.interference is not None:
            outcome = (
                "The reading was estimated from the frequencies around it."
                if self.is_reliable
                else "No reading could be trusted, so nothing counts as a match; try again, "
                "or raise the sweep's `power` or lower its `if_bandwidth`."
            )
            found.append(
                f"There is interference at {format_frequency(self.interference)}, probably from a station. {outcome}"
            )
        return found

    def _configure(self, sweep: Sweep) -> None:
        if sweep != self._configured:
            self.bench.vna.configure(sweep)
            self._configured = sweep

    def _read(self, path: str, sweep: Sweep) -> Complexes:
        try:
            self._configure(sweep)
            raw = self.bench.vna.read_raw()
        except InstrumentError:
            # Switching a silent VNA's source off takes two more timeouts, and the radio must not wait for those.
            with suppress(LabctlError):  # Leaving the bench safe tries again, and reports it.
                self.bench.switch.rest()
            raise
        self.bench.switch.confirm(path, self.code)
        return self.bench.vna.correct(raw, path)[:, 0, 0]

    def look(self, path: str) -> Complexes:
        self.bench.switch.set_path(path)
        read = partial(self._read, path, self._sweep)
        reading = screened(read, self._window, self._noise) if self._window else Reading(read())
        self._reading_error = max(self._reading_error, reading.error)
        self.is_reliable &= reading.is_reliable
        self._slope = reading.slope
        if reading.disturbed is not None or not reading.is_reliable:
            self.interference = float(self.frequency[reading.disturbed or 0])
        if path != THROUGH:
            return reading.reflection
        self._has_looked_through = True
        return reading.reflection / self._through.cable.round_trip(self.frequency)

    def check_cable(self) -> bool:
        """Sweep widely through the present code, to find an unknown cable. Returns whether the cable has changed.

        That takes sweeps through two codes in one view, or through one if the antenna is read directly.
        """
        (low, high), before = self._span, self._through.cable
        is_wide = high - low > SURVEY_POINTS
        sweep = replace(self._sweep, start=low, stop=high if is_wide else low, points=SURVEY_POINTS if is_wide else 1)
        self._survey = survey = self._survey or Survey(self.model, np.linspace(sweep.start, sweep.stop, sweep.points))
        for path, code in ((THROUGH, self.code), (ANTENNA, None))[: 1 + self.is_direct]:
            if code not in survey.readings:
                self.bench.switch.set_path(path)
                survey.readings[code] = self._read(path, sweep)
        survey.conclude(self._through)
        change = self._through.cable.round_trip(self.frequency) - before.round_trip(self.frequency)
        return bool(np.abs(change).max() > self._noise)

    def s(self, code: int | None = None) -> Complexes:
        """The model of a code, by default the present one, at each frequency."""
        code = self.code if code is None else code
        if code not in self._s:
            self._s[code] = self.model.s([code], self.frequency)[0]
        return self._s[code]

    def _loads(self, reflection: Complexes) -> Loads:
        error = math.hypot(self._allowance, _FOR_ESTIMATE * self._reading_error)
        return Loads(self.frequency, reflection, min(error, _LARGEST_ALLOWANCE))

    def undo(self, reading: Complexes, code: int | None = None) -> Loads:
        """The antenna that explains a reading through a code, by default the present one."""
        return self._loads(twoport.load_reflection(self.s(code), reading))

    def expected(self, loads: Loads) -> Complexes:
        """What the model says that the present code makes of an antenna."""
        return twoport.input_reflection(self.s(), loads.reflection)

    def antenna(self) -> Loads:
        return self._loads(self.look(ANTENNA)) if self.is_direct else self.undo(self.look(THROUGH))

    def both_sides(self, *, quick: bool = False) -> tuple[Loads, Complexes]:
        """The antenna, and the tuner's input. The model supplies a side that the bench cannot see, or with `quick`."""
        if self.sees_through and (not self.is_direct or (quick and self.model.knows(self.code))):
            reading = self.look(THROUGH)
            return self.undo(reading), reading
        loads = self.antenna()
        return loads, self.look(THROUGH) if self.sees_through else self.expected(loads)

    def _with_reading(self, before: Loads, reading: Complexes) -> Loads:
        """Two rows: the antenna as it was read before, and as a reading through the present code shows it."""
        now = self.undo(reading)
        # Loss that the model lacks makes the antenna seem less reflective through this code than it is.
        unexplained = max((np.abs(before.reflection) - np.abs(now.reflection)).max(), 0.0)
        errors = now.error + np.array([[_UNEXPLAINED * unexplained], [0.0]])
        return Loads(now.frequency, np.array([before.reflection, now.reflection]), errors)

    def _tuner_slope(self, antenna: Loads, reading: Complexes) -> float:
        span = self.model.segment_near(self.frequency[-1])
        nudge = _NUDGE if self.frequency[-1] + _NUDGE <= span[1] else -_NUDGE
        beside = self.model.s([self.code], np.clip(self.frequency[-1:] + nudge, *span))[0]
        return detuning(reading[-1], twoport.input_reflection(beside, antenna.reflection[-1:])[0]) / _NUDGE

    def verdict(self, antenna: Loads, reading: Complexes) -> Verdict:
        """On the present code, from the latest reading and the antenna as it was read before that."""
        settings, reflection = self.settings, self.at_generator(reading)
        antennas = self._with_reading(antenna, reading) if self.sees_through else antenna
        # The mismatch is as measured, and the heat is the model's.
        found = outcomes_of(self.s()[None], antennas, settings.generator).with_reflection(np.abs(reflection))
        is_lossy = bool(found.is_lossy(antennas, settings).any())
        is_harmful = is_lossy and bool(found.is_harmful(antennas, settings).any())
        slope = self._slope + (0.0 if self.sees_through else self._tuner_slope(antenna, reading))
        return Verdict(reflection, is_lossy, is_harmful, self.is_reliable, slope)

    def at_generator(self, reading: Complexes) -> Complexes:
        return twoport.reflection(twoport.impedance(reading), self.settings.generator)


@contextmanager
def viewing(bench: Bench, model: Model, settings: TuningSettings, sweep: Sweep) -> Iterator[View]:
    """Sets the VNA up, unless the radio is transmitting, and leaves the bench safe afterwards."""
    bench.require_receiving()
    with bench.left_safe():
        yield View(bench, model, settings, sweep)
