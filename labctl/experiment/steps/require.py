"""The `require` step: limits on S-parameters over a band."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, model_validator

from labctl.errors import InputError, LimitError, counted
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CubeStep, Forecast
from labctl.io.cube.axes import Column
from labctl.io.cube.reader import open_cube
from labctl.io.networks.data import is_forward_only
from labctl.io.networks.touchstone import read_s
from labctl.report.check_table import check_text
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Reals, chunks
from labctl.rf.bands import Gaps, format_band, parse_band, segments
from labctl.rf.units import format_frequency, parse_quantity
from labctl.schema import Section, one_or_many

_NAME = re.compile(r"(s|phase)(?:([1-9])([1-9])|([1-9]\d?)_([1-9]\d?))|(vswr)([1-9]\d?)?")
_UNITS = {"s": "dB", "phase": "deg", "vswr": ""}
_SLACK = 1e-6


def _parsed(name: str) -> tuple[str, int, int]:
    """The kind of figure, and the row and column of S."""
    if not (found := _NAME.fullmatch(name.lower())):
        raise ValueError("a limit is named like s21 (in dB), phase21 (in degrees), vswr or vswr2; from 10 ports, s10_1")
    kind, *ports = filter(None, found.groups())
    return kind, int((ports or "1")[0]) - 1, int((ports or "1")[-1]) - 1


def _known(name: str) -> str:
    _parsed(name)
    return name


class Bounds(Section):
    min: float | str | None = None
    max: float | str | None = None

    def numbers(self, unit: str) -> dict[str, float]:
        given = {key: parse_quantity(value, unit) for key, value in dict(self).items() if value is not None}
        if not given or given.get("min", -np.inf) > given.get("max", np.inf):
            raise ValueError("each limit needs `min`, `max` or both, and `min` must not be above `max`")
        return given


def _figure(name: str, s: Complexes, middle: float) -> Reals:
    """A phase is taken within half a turn of the middle of its limits."""
    kind, row, column = _parsed(name)
    if max(row, column) >= s.shape[-1] or (column and is_forward_only(s.reshape(-1, *s.shape[-2:]))):
        raise InputError(f"the measurement does not hold {name}; measure it, or remove its limit")
    entry = s[..., row, column]
    if kind == "phase":
        return np.asarray((np.angle(entry, deg=True) - middle + 180) % 360 - 180 + middle)
    return twoport.vswr(entry) if kind == "vswr" else twoport.decibels(entry, floor=1e-15)


class RequireStep(CubeStep):
    limits: dict[Annotated[str, AfterValidator(_known)], Bounds] = Field(min_length=1)
    band: Annotated[tuple[float, float], BeforeValidator(parse_band)] | None = Field(
        None, description="the whole sweep if absent"
    )
    codes: Annotated[tuple[StrictInt, ...], BeforeValidator(one_or_many)] = Field((), description="all if absent")
    measurement: Path | None = Field(None, description="in place of a cube: a Touchstone file in the run's folder")
    stop: StrictBool = Field(False, description="end the run at once, and not after its other steps")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name, bounds in self.limits.items():
            if bounds.numbers(_UNITS[kind := _parsed(name)[0]]).get("max", 0) > 3 and re.fullmatch(r"s(\d)\1", name):
                raise ValueError(
                    f"a passive {kind.upper()}{name[1:]} is below 0 dB; write 20 dB of return loss as -20dB"
                )
        if self.measurement and (others := self.model_fields_set & {"cube", "codes", "where"}):
            raise ValueError(f"`{min(others)}` has no meaning beside `measurement`; remove one")
        return self

    @property
    def may_mix(self) -> bool:
        """Each row must keep the limits by itself."""
        return True

    def check_columns(self, columns_of: Callable[[Path], Sequence[Column]]) -> None:
        if not self.measurement:
            super().check_columns(columns_of)

    def _in_band(self, frequency: Reals, gaps: Gaps) -> Flags:
        if self.band is None:
            return np.ones(len(frequency), dtype=bool)
        low, high = self.band
        inside = (frequency >= low * (1 - _SLACK)) & (frequency <= high * (1 + _SLACK))
        parts = segments((frequency[0] * (1 - _SLACK), frequency[-1] * (1 + _SLACK)), gaps)
        if not (inside.any() and any(a * (1 - _SLACK) <= low and high <= b * (1 + _SLACK) for a, b in parts)):
            raise InputError(
                f"the sweep must cover the band {format_band(self.band)} and have a point in it; change one of them"
            )
        return inside

    def forecast(self, setup: Setup) -> Forecast:
        if setup.sweep.points:
            self._in_band(setup.sweep.frequency, setup.sweep.gaps)
        for code in self.codes if setup.tuner.banks else ():
            setup.tuner.check_code(code)
        source, band = self.measurement or self.cube, f" over {format_band(self.band)}" if self.band else ""
        return Forecast(f"limits on {', '.join(self.limits)} of {source}{band}", needs=(source,))

    def _readings(self, session: Session) -> Iterator[tuple[Reals, Complexes, Callable[[int], list[str]]]]:
        """Some rows at a time, within the band, with a function that describes each."""
        if self.measurement:
            frequency, s = read_s(session.out / self.measurement)
            inside = self._in_band(frequency, session.setup.sweep.gaps)
            yield frequency[inside], s[None, inside], lambda row: []
            return
        cube = open_cube(session.out / self.cube).where(self.where)
        inside, wanted = self._in_band(cube.frequency, cube.gaps), np.isin(cube.codes, self.codes or cube.codes)
        if absent := set(self.codes) - set(cube.codes.tolist()):
            raise InputError(f"{cube.path} holds no reading of code {min(absent)}; add it to the sweep's `codes`")
        for chunk in chunks(int(wanted.sum()), 4 * len(cube.frequency)):
            rows = np.flatnonzero(wanted)[chunk]

            def place(at: int, rows: Any = rows) -> list[str]:
                axes = [f"{c.name} {c.text([cube.values[c.name][rows[at]]])}" for c in cube.columns if c.points]
                return [f"code {cube.codes[rows[at]]}"] * bool(cube.tuner.banks) + axes

            yield cube.frequency[inside], cube.read(rows)[:, inside], place

    def run(self, session: Session) -> dict[str, Any]:
        units = {name: _UNITS[_parsed(name)[0]] for name in self.limits}
        limits = {name: bounds.numbers(units[name]) for name, bounds in self.limits.items()}
        worst = dict.fromkeys(limits, (np.inf, 0.0, ""))
        for frequency, s, place in self._readings(session):
            for name, bounds in limits.items():
                values = _figure(name, s, np.mean(list(bounds.values())).item())
                margins = np.min([(values - v) if key == "min" else (v - values) for key, v in bounds.items()], axis=0)
                row, point = np.unravel_index(margins.argmin(), margins.shape)
                at = ", ".join([format_frequency(float(frequency[point])), *place(int(row))])
                worst[name] = min(worst[name], (margins[row, point], float(values[row, point]), at))
        for name, (_, value, at) in worst.items():
            session.check(
                name, value, min=limits[name].get("min"), max=limits[name].get("max"), unit=units[name], at=at
            )
        checks, stored = (
            session.result.checks[-len(worst) :],
            session.stored(session.out / (self.measurement or self.cube)),
        )
        failed = [check for check in checks if not check["passed"]]
        lines = [f"{'Passed' if check['passed'] else 'FAILED'}: {check_text(check)}" for check in checks]
        lines += [stored["note"]] if stored else []
        if failed:
            session.failures.append("\n  ".join([f"{counted(len(failed), 'limit')} not met:", *lines]))
            if self.stop:
                raise LimitError("\n".join(session.failures))
        return {"summary": "\n".join(lines), "passed": not failed, "checks": checks, "stored": stored}


STEPS = {"require": RequireStep}
