"""Readings of the antenna, before and behind the tuner, that leave the tuner's code alone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.choosing import Loads, TuningSettings
from labctl.errors import InstrumentError, LabctlError
from labctl.files.rf_paths import ANTENNA, THROUGH
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.bands import band_of
from labctl.tuner.model import Model
from labctl_drivers.interfaces import Sweep

_BAND_POINTS = 21


def tuning_sweep(model: Model, frequency: float, settings: TuningSettings, sweep: Sweep) -> Sweep:
    """The frequency alone, or as much of its band as the model covers, at the bandwidth and power of `sweep`."""
    start = stop = frequency
    if settings.whole_band and (band := band_of(frequency)):
        start, stop = max(band.low, model.span[0]), min(band.high, model.span[1])
    return replace(sweep, start=start, stop=stop, points=_BAND_POINTS if start < stop else 1, ports=1)


class View:
    """The bench while the VNA may be on the line. Reflections are at 50 ohm, one for each frequency."""

    def __init__(self, bench: Bench, model: Model, settings: TuningSettings, sweep: Sweep) -> None:
        self.bench, self.model, self.settings = bench, model, settings
        self.frequency = np.linspace(sweep.start, sweep.stop, sweep.points)
        self.code = bench.switch.code
        self.sees_through = THROUGH in bench.switch.paths
        self.is_direct = settings.antenna_path(bench.switch.paths, by_hand=not bench.switch.is_routed) == ANTENNA
        self.warnings: list[str] = []
        """What the readings have shown besides the antenna, in full sentences."""

    def look(self, path: str) -> Complexes:
        self.bench.switch.set_path(path)
        try:
            raw = self.bench.vna.read_raw()
        except InstrumentError:
            # Switching a silent VNA's source off takes two more timeouts, and the radio must not wait for those.
            with suppress(LabctlError):  # Leaving the bench safe tries again, and reports it.
                self.bench.switch.rest()
            raise
        self.bench.switch.confirm(path, self.code)
        return self.bench.vna.correct(raw, path)[:, 0, 0]

    def undo(self, reading: Complexes) -> Loads:
        """The antenna that explains a reading through the present code."""
        return Loads(self.frequency, twoport.load_reflection(self.model.s([self.code], self.frequency)[0], reading))

    def expected(self, loads: Loads) -> Complexes:
        """What the model says that the present code makes of an antenna."""
        return twoport.input_reflection(self.model.s([self.code], self.frequency)[0], loads.reflection)

    def antenna(self) -> Loads:
        return Loads(self.frequency, self.look(ANTENNA)) if self.is_direct else self.undo(self.look(THROUGH))

    def both_sides(self, *, quick: bool = False) -> tuple[Loads, Complexes]:
        """The antenna, and the tuner's input. The model supplies a side that the bench cannot see, or with `quick`."""
        if self.sees_through and (not self.is_direct or (quick and self.model.knows(self.code))):
            reading = self.look(THROUGH)
            return self.undo(reading), reading
        loads = self.antenna()
        return loads, self.look(THROUGH) if self.sees_through else self.expected(loads)

    def at_generator(self, reading: Complexes) -> Complexes:
        return twoport.reflection(twoport.impedance(reading), self.settings.generator)


@contextmanager
def viewing(bench: Bench, model: Model, settings: TuningSettings, sweep: Sweep) -> Iterator[View]:
    """Sets the VNA up, unless the radio is transmitting, and leaves the bench safe afterwards."""
    bench.require_receiving()
    with bench.left_safe():
        bench.vna.configure(sweep)
        yield View(bench, model, settings, sweep)
