"""Fits the cascade model to whatever codes were measured."""

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Integers
from labctl.tuner.cascade import CascadeModel, Chain, predict
from labctl.tuner.cascade_layout import Layout, lay_out
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.model import FitRecord
from labctl.tuner.readings import Progress, Readings
from labctl.tuner.star import Star, natural_stars

_MOST_LEFT_OUT = 512
_ALWAYS_LEFT_OUT = 64
_WEAKEST_BASE = 1e-4
_LARGEST_ASYMMETRY = 0.05
_CODES_NAMED = 24


class UndeterminedError(InputError):
    """The readings do not determine the model; `missing` holds codes that would complete them."""

    def __init__(self, kind: str, missing: Integers) -> None:
        self.missing = missing
        named = ", ".join(map(str, missing[:_CODES_NAMED]))
        more = f" and {len(missing) - _CODES_NAMED} more" if len(missing) > _CODES_NAMED else ""
        super().__init__(
            f"the measured codes do not determine a {kind} model. Missing: {named}{more}. Measure those "
            "(`labctl plan` lists a full set), or use `--model table` for the measured codes alone"
        )


class _ModeFit:
    """Fits one mode frequency by frequency: first without the left-out codes, then with all."""

    def __init__(self, natural: Star, readings: Readings) -> None:
        tuner = readings.tuner
        self.rows = np.flatnonzero(tuner.mode_field.of(readings.codes) == tuner.mode_field.of(natural.base))
        self.codes = readings.codes[self.rows]
        self._weights = readings.repeats[self.rows].astype(np.float64)
        self._is_nominal = all(part.kind != "opaque" for part in (*tuner.banks, *tuner.modes))
        self._circuit = TunerCircuit(tuner) if self._is_nominal else None
        self._transmission = readings.transmission[self.rows]
        self.layout, self.kept = self._leave_out(natural)
        self.star_s: list[Complexes] = []
        self.squared_errors: list[float] = []
        self._previous: Complexes | None = None

    def _leave_out(self, natural: Star) -> tuple[Layout, Flags]:
        whole = lay_out(natural, self.codes, self._transmission, self._is_nominal)
        kept = np.ones(len(self.codes), dtype=bool)
        spare = np.flatnonzero(~whole.needed)
        if len(whole.missing) or not len(spare):
            return whole, kept
        spare = np.random.default_rng(0).permutation(spare)
        count = min(max(len(spare) // 10, _ALWAYS_LEFT_OUT), _MOST_LEFT_OUT)
        while count:
            kept[spare[:count]] = False
            layout = lay_out(natural, self.codes[kept], self._transmission[kept], self._is_nominal)
            if not len(layout.missing):
                return layout, kept
            kept[:] = True
            count //= 2
        return whole, kept

    def check_base(self) -> None:
        anchor = self.layout.anchor
        if anchor is None or len(self.layout.star.stages) == 1:
            return
        if self._transmission[self.kept][anchor] < _WEAKEST_BASE:
            raise InputError(
                f"code {self.layout.star.base}, which the other readings build on, passes nothing in one direction "
                "or both. A cascade needs S21 and S12 around a code that transmits well: measure the codes of "
                "`labctl plan`, or use `--model table`"
            )

    def _refine(self, starts: list[Complexes], s: Complexes, rows: Flags | slice) -> Complexes:
        from labctl.tuner import cascade_kernel

        star = self.layout.star
        problem = (
            star.slots(self.codes[rows]),
            np.ascontiguousarray(s[rows]).reshape(-1, 4),
            self._weights[rows],
        )
        guesses = [
            (x.reshape(-1, 4), tuple(twoport.inverse(x[star.base_slot]).ravel().tolist())) for x in starts
        ]
        x, joint = min(
            guesses, key=lambda guess: np.nan_to_num(cascade_kernel.misfit(*guess, *problem), nan=np.inf)
        )
        fitted = cascade_kernel.refine(x, joint, *problem)[0].reshape(-1, 2, 2)
        return predict(star, fitted, star.codes, np.reshape(joint, (2, 2)))

    def add_frequency(self, frequency: float, measured: Complexes, is_reciprocal: bool) -> None:
        raw = measured[self.rows]
        s = (raw + raw.swapaxes(1, 2)) / 2 if is_reciprocal else raw
        star = self.layout.star
        if self.layout.anchor is not None:
            starts = [self.layout.deduce(s[self.kept])]
        elif self._circuit and self._previous is None:
            starts = [np.ascontiguousarray(self._circuit.s(star.codes, [frequency])[:, 0])]
        else:
            starts = []
        if self._previous is not None:
            starts.append(self._previous)
        fitted = self._previous = self._refine(starts, s, self.kept)
        left_out = ~self.kept
        misses = predict(star, fitted, self.codes[left_out]) - raw[left_out]
        self.squared_errors.append(float(np.sum(np.abs(misses) ** 2)))
        if left_out.any():
            fitted = self._refine([fitted], s, slice(None))
        self.star_s.append(fitted)


def fit_cascade(readings: Readings, progress: Progress | None = None) -> CascadeModel:
    """Least squares over all readings. The error comes from an earlier fit that left some codes out."""
    tuner = readings.tuner
    modes = [_ModeFit(star, readings) for star in natural_stars(tuner)]
    missing = np.concatenate([mode.layout.missing for mode in modes])
    if len(missing):
        raise UndeterminedError("cascade", missing)
    for mode in modes:
        mode.check_base()

    # Coils, capacitors and lines are reciprocal, so S12 and S21 are two readings of one number.
    is_reciprocal = readings.asymmetry < _LARGEST_ASYMMETRY and all(
        bank.kind != "opaque" for bank in tuner.banks
    )
    for index, measured in enumerate(readings.by_frequency()):
        for mode in modes:
            mode.add_frequency(float(readings.frequency[index]), measured, is_reciprocal)
        if progress:
            progress(index + 1, len(readings.frequency))

    left_out = tuple(int(code) for mode in modes for code in mode.codes[~mode.kept])
    record = FitRecord(readings=readings.count, noise=readings.noise)
    if left_out:
        record = record.checked(left_out, np.sum([mode.squared_errors for mode in modes], axis=0))
    chains = [Chain(mode.layout.star, np.stack(mode.star_s)) for mode in modes]
    return CascadeModel(tuner, readings.frequency, chains, record)
