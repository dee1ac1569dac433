"""Runs of transmission lines. Lengths are in wavelengths at the centre frequency."""

from typing import NamedTuple

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.twoport import Entries, cascade_entries, reflection

QUARTER = 0.25


class Line(NamedTuple):
    impedance: float
    length: float = QUARTER


class Scattering(NamedTuple):
    """A reciprocal two-port, as three arrays that broadcast."""

    s11: Complexes
    s21: Complexes
    s22: Complexes

    @property
    def entries(self) -> Entries:
        return self.s11, self.s21, self.s21, self.s22


def metres(wavelengths: float, frequency: float, velocity_factor: float) -> float:
    return wavelengths * velocity_factor * SPEED_OF_LIGHT / frequency


def propagation(relative_frequency: Reals, loss_db: float = 0.0) -> Complexes:
    """The exponent for each wavelength of line. `loss_db` is for a wavelength, and grows as the root of frequency."""
    return np.asarray(loss_db * np.log(10) / 20 * np.sqrt(relative_frequency) + 2j * np.pi * relative_frequency)


def line_s(impedance: Reals, length: Reals, exponent: Complexes) -> Scattering:
    """One line for each row, with impedances over the reference. Frequency is the last axis."""
    lengths, which = np.unique(length, return_inverse=True)
    delay = np.exp(-lengths[:, None] * exponent)[which]
    step = reflection(impedance, 1).real[:, None]
    if not step.any():
        nothing = np.zeros_like(delay)
        return Scattering(nothing, delay, nothing)
    echo = delay * delay
    bounce = 1 / (1 - step**2 * echo)
    reflected = step * (1 - echo) * bounce
    return Scattering(reflected, (1 - step**2) * delay * bounce, reflected)


def run_s(impedance: Reals, length: Reals, exponent: Complexes) -> Scattering:
    """For each row, its columns' lines in cascade. A line of no length is absent."""
    s11, s21, s22 = (each.copy() for each in line_s(impedance[:, 0], length[:, 0], exponent))
    for column in range(1, impedance.shape[1]):
        if (rows := np.flatnonzero(length[:, column])).size:
            so_far = Scattering(s11[rows], s21[rows], s22[rows])
            line = line_s(impedance[rows, column], length[rows, column], exponent)
            s11[rows], _, s21[rows], s22[rows] = cascade_entries(so_far.entries, line.entries)
    return Scattering(s11, s21, s22)


def propagated(
    voltage: Complexes, current: Complexes, impedance: Reals | float, exponent: Complexes
) -> tuple[Complexes, Complexes]:
    """As `moved_along`, for arrays of lines. `exponent` is that of each line's whole length."""
    cosh, sinh = np.cosh(exponent), np.sinh(exponent)
    return cosh * voltage - impedance * sinh * current, cosh * current - sinh * voltage / impedance


def moved_along(voltage: Complexes, current: Complexes, line: Line, exponent: Complexes) -> tuple[Complexes, Complexes]:
    """The voltage and current at the far end of a line, from those that enter it. A negative length goes back."""
    return propagated(voltage, current, line.impedance, exponent * line.length)


def peak_voltage(voltage: Complexes, current: Complexes, impedance: Reals, exponent: Complexes) -> Reals:
    """The largest |voltage| along a line, for the arguments of `propagated`.

    It lies at an end, or at a crest of the standing wave that is next to one.
    """
    forward, backward = voltage + impedance * current, voltage - impedance * current
    lead = np.angle(forward * backward.conj()) % (2 * np.pi)
    turn, decay = np.maximum(2 * exponent.imag, 1e-30), 2 * exponent.real
    ratio = (np.abs(backward) + 1e-100) / (np.abs(forward) + 1e-100)
    last = turn - (turn - lead) % (2 * np.pi)
    places: list[Reals | float] = [0.0, 1.0]
    for in_phase in (lead - 2 * np.pi, lead, last, last + 2 * np.pi):
        at = np.clip(in_phase / turn, 0, 1)
        # Loss moves a crest from where the two waves are in phase, towards the source of the stronger one.
        for _ in range(2 * bool(decay.any())):
            tilt = decay / turn * np.sinh(np.clip(np.log(ratio) + decay * at, -50, 50))
            at = np.clip((in_phase + np.arcsin(np.clip(tilt, -1, 1))) / turn, 0, 1)
        places.append(at)
    return np.asarray(np.max([np.abs(propagated(voltage, current, impedance, exponent * at)[0]) for at in places], 0))
