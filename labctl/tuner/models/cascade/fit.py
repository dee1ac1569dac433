"""Fits the cascade model to whatever codes were measured."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Reals
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.models.basis import Star, in_mode, natural_stars
from labctl.tuner.models.cascade.layout import Layout, lay_out
from labctl.tuner.models.cascade.model import CascadeModel, Chain, predict
from labctl.tuner.models.cascade.noise_filter import made_passive, smoothed
from labctl.tuner.readings import Progress, Readings, UndeterminedError, roughness

MAX_MATRICES = 1 << 23

_MOST_LEFT_OUT = 512
_ALWAYS_LEFT_OUT = 64
_WEAKEST_BASE_OVER_NOISE = 10


class _ModeFit:
    """Fits one mode frequency by frequency: first without the held-out codes, then with all."""

    def __init__(self, natural: Star, readings: Readings) -> None:
        tuner = readings.tuner
        self.rows = np.flatnonzero(in_mode(tuner, natural, readings.codes))
        self.codes = readings.codes[self.rows]
        self._weights = readings.repeats[self.rows].astype(np.float64)
        self._is_nominal = not tuner.opaque_names
        self._circuit = TunerCircuit(tuner) if self._is_nominal else None
        self._tuner, self._transmission = tuner, readings.transmission[self.rows]
        self.layout, self.kept = self._leave_out(natural)
        self._slots = natural.slots(self.codes)
        self._trial_s: list[Complexes] = []
        self._final_s: list[Complexes] = []
        self._left_out_s: list[Complexes] = []

    def _lay_out(self, natural: Star, kept: Flags) -> Layout:
        layout = lay_out(natural, self.codes[kept], self._transmission[kept], self._is_nominal)
        return replace(layout, missing=layout.star.allowed(self._tuner, layout.missing))

    def _leave_out(self, natural: Star) -> tuple[Layout, Flags]:
        kept = np.ones(len(self.codes), dtype=bool)
        whole = self._lay_out(natural, kept)
        spare = np.flatnonzero(~whole.needed)
        if len(whole.missing) or not len(spare):
            return whole, kept
        spare = np.random.default_rng(0).permutation(spare)
        count = min(max(len(spare) // 10, _ALWAYS_LEFT_OUT), _MOST_LEFT_OUT)
        while count:
            kept[spare[:count]] = False
            layout = self._lay_out(natural, kept)
            if not len(layout.missing):
                return layout, kept
            kept[:] = True
            count //= 2
        return whole, kept

    def check_base(self, natural: Star, noise: float) -> None:
        """Refuse readings that build on a code that passes only noise."""
        if len(natural.stages) == 1:
            return
        is_weak = self._transmission < _WEAKEST_BASE_OVER_NOISE * noise
        base = self.layout.star.base if self.layout.anchor is not None and not len(self.layout.missing) else None
        if len(self.codes) < 2 * len(natural.codes) and np.isin(natural.codes, self.codes).all():
            base = natural.base  # With little else measured, every other choice rests on this one too.
        if base is None or not is_weak[self.codes == base].any():
            return
        advice = (
            f"give each bank a `base` setting that transmits well (code {self.codes[np.argmax(self._transmission)]} "
            "does best here) and measure the new plan"
            if base == natural.base
            else "measure the codes of `labctl plan`"
        )
        raise InputError(
            f"code {base}, which the other readings build on, transmits almost nothing in one direction or both. A "
            f"cascade needs S21 and S12 around a code that transmits well: {advice}, or use `--model table`"
        )

    def _refine(self, starts: list[Complexes], s: Complexes, rows: Flags | slice) -> Complexes:
        from labctl.tuner.models.cascade import fit_kernel

        star = self.layout.star
        slots, weights = self._slots[rows], self._weights[rows]
        values = np.ascontiguousarray(s[rows]).reshape(-1, 4)

        def joint_of(start: Complexes) -> tuple[complex, complex, complex, complex]:
            a, b, c, d = twoport.inverse(start[star.base_slot]).ravel().tolist()
            return a, b, c, d

        def misfit(start: Complexes) -> float:
            cost = fit_kernel.misfit(start.reshape(-1, 4), joint_of(start), slots, values, weights)
            return cost if cost < np.inf else np.inf

        start = min(starts, key=misfit)
        joint = joint_of(start)
        fitted = fit_kernel.refine(start.reshape(-1, 4), joint, slots, values, weights)
        return predict(star, fitted.reshape(-1, 2, 2), star.codes, np.reshape(joint, (2, 2)))

    def add_frequency(self, frequency: float, measured: Complexes, is_reciprocal: bool) -> None:
        raw = measured[self.rows]
        s = (raw + raw.swapaxes(1, 2)) / 2 if is_reciprocal else raw
        starts = self._trial_s[-1:]
        if self.layout.anchor is not None:
            starts.append(self.layout.deduce(s[self.kept]))
        elif self._circuit and not starts:
            starts.append(np.ascontiguousarray(self._circuit.s(self.layout.star.codes, [frequency])[:, 0]))
        trial = self._refine(starts, s, self.kept)
        self._trial_s.append(trial)
        self._final_s.append(trial if self.kept.all() else self._refine([trial], s, slice(None)))
        self._left_out_s.append(raw[~self.kept])

    def _squared_errors(self, star_s: Complexes) -> Reals:
        predicted = predict(self.layout.star, star_s, self.codes[~self.kept])
        return np.asarray(np.sum(np.abs(predicted - np.stack(self._left_out_s)) ** 2, axis=(1, 2, 3)))

    def finish(self, readings: Readings, is_reciprocal: bool) -> tuple[Chain, Reals]:
        """The fit, smoothed if that predicts the held-out codes better, and the squared errors on those."""
        star, trial, final = self.layout.star, np.stack(self._trial_s), np.stack(self._final_s)
        errors = self._squared_errors(trial)
        has_check = not self.kept.all()
        noise = readings.noise or readings.estimated_noise or (roughness(trial) if has_check else None)
        if not noise:
            return Chain(star, final), errors

        variance = np.full(len(star.codes), noise**2)
        variance[star.codes == star.base] /= max(self._weights[self.codes == star.base].sum(), 1)
        smoothing = partial(smoothed, readings.frequency, variance=variance, is_reciprocal=is_reciprocal)
        if has_check:
            smooth_errors = self._squared_errors(made_passive(smoothing(trial), noise))
            if smooth_errors.sum() >= errors.sum():
                return Chain(star, made_passive(final, noise)), self._squared_errors(made_passive(trial, noise))
            errors = smooth_errors
        return Chain(star, made_passive(smoothing(final), noise)), errors


def cascade_excess(stars: Sequence[Star], points: int) -> str | None:
    if (settings := sum(len(star.codes) for star in stars)) * points <= MAX_MATRICES:
        return None
    return (
        f"a cascade of {settings} settings of banks can be fitted at up to {MAX_MATRICES // settings} frequencies, "
        f"not {points}; sweep fewer points, or divide the largest bank in the tuner file"
    )


def fit_cascade(readings: Readings, progress: Progress | None = None, stars: Sequence[Star] = ()) -> CascadeModel:
    """Least squares over all readings. The error comes from an earlier fit that left some codes out.

    `stars` give each mode's stages, which by default are the banks.
    """
    tuner = readings.tuner
    chosen = stars or natural_stars(tuner)
    modes = []
    for star in (star for star in chosen if tuner.allows(star.base)):
        modes.append(_ModeFit(star, readings))
        modes[-1].check_base(star, readings.noise_floor)
    missing = np.concatenate([mode.layout.missing for mode in modes])
    if len(missing):
        raise UndeterminedError("quick" if stars else "cascade", missing)
    if excess := cascade_excess(chosen, len(readings.frequency)):
        raise InputError(excess)

    # Coils, capacitors and lines are reciprocal, so S12 and S21 are two readings of one number.
    is_reciprocal = readings.is_symmetric and all(bank.kind != "opaque" for bank in tuner.banks)
    for index, measured in enumerate(readings.by_frequency()):
        for mode in modes:
            mode.add_frequency(float(readings.frequency[index]), measured, is_reciprocal)
        if progress:
            progress(index + 1, len(readings.frequency))

    chains, squared_errors = zip(*(mode.finish(readings, is_reciprocal) for mode in modes), strict=True)
    held_out = tuple(int(code) for mode in modes for code in mode.codes[~mode.kept])
    record = readings.record().checked(held_out, np.sum(squared_errors, axis=0))
    fitted, points = iter(chains), len(readings.frequency)
    every = [  # A forbidden mode is never searched, and only keeps its place.
        next(fitted)
        if tuner.allows(star.base)
        else Chain(star, np.tile(twoport.THROUGH, (points, len(star.codes), 1, 1)))
        for star in chosen
    ]
    return CascadeModel(tuner, readings.frequency, every, record)
