"""Simulated readings in memory, for fits that need no bench."""

import warnings
from dataclasses import dataclass

import numpy as np

from labctl.errors import LabctlWarning
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.description import Tuner
from labctl.tuner.models.fit import fit_quietly


@dataclass
class Rows:
    tuner: Tuner
    frequency: np.ndarray
    codes: np.ndarray
    s: np.ndarray
    truth: Tuner | None = None
    ports: int = 2

    @property
    def done(self):
        return np.ones(len(self.codes), dtype=bool)

    def read(self, rows=None, frequencies=slice(None)):
        return self.s[:, frequencies][slice(None) if rows is None else rows]


def noise_like(s, sigma, rng):
    return (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape)) * sigma / np.sqrt(2)


def simulated_rows(tuner, codes, frequency, noise=0.0, tolerance=0.05, seed=1):
    """Readings by nodal analysis of the tuner with its parts off nominal; `.truth` is that tuner."""
    truth = with_errors(tuner, tolerance, seed)
    codes, frequency = np.asarray(codes, dtype=np.int64), np.asarray(frequency, dtype=float)
    s = TunerCircuit(truth).s(codes, frequency)
    return Rows(tuner, frequency, codes, s + noise_like(s, noise, np.random.default_rng(seed)), truth)


def random_loads(rng, count, least_vswr=1.0, most_vswr=10.0):
    """Impedances whose VSWR is log-uniform and whose phase is uniform."""
    vswr = np.exp(rng.uniform(np.log(least_vswr), np.log(most_vswr), count))
    gamma = (vswr - 1) / (vswr + 1) * np.exp(2j * np.pi * rng.random(count))
    return 50 * (1 + gamma) / (1 - gamma)


def fit_rows(rows, model="auto", progress=None):
    """As `labctl.fit_model`, for rows that are in no file."""
    fitted, warning = fit_quietly(rows, model, progress)
    if warning:
        warnings.warn(warning, LabctlWarning, stacklevel=2)
    return fitted
