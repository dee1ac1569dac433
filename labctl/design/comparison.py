"""A measurement against the design that it was built from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.bands import format_band
from labctl.rf.twoport import decibels
from labctl.rf.units import format_frequency
from labctl.schema import Section

_NOISE_FLOOR = 0.01  # Below -40 dB, decibels and degrees say more of the analyser than of the network.
_NAMES = {"s": "|difference in S|", "db": "transmission in dB", "degrees": "transmission in degrees"}


class Limits(Section):
    s: float | None = Field(0.05, gt=0, description="on |measured - designed|, for every entry of S")
    db: float | None = Field(None, gt=0, description="on the size of transmissions above -40 dB")
    degrees: float | None = Field(None, gt=0, description="on their phase")


@dataclass(frozen=True, eq=False, repr=False)
class DesignComparison:
    """A measurement compared with a design, from `compare_design`.

    Attributes:
        frequency: The measured frequencies within the band, in Hz.
        names: The S-parameters that were compared, such as "S21".
        measured: Their measured values at 50 ohm, with the shape (frequencies, names).
        designed: Their calculated values, likewise.
        limits: The limits `s`, `db` and `degrees`.
    """

    title: str
    frequency: Reals
    names: tuple[str, ...]
    measured: Complexes
    designed: Complexes
    is_transmission: tuple[bool, ...]
    limits: Limits

    def __repr__(self) -> str:
        return f"<{self.summary}>"

    def errors(self) -> dict[str, Reals]:
        """The differences, by the name of their limit, shaped like `measured`. They are 0 where it does not apply."""
        judged = np.array(self.is_transmission) & (np.abs(self.designed) >= _NOISE_FLOOR)
        ratio = np.where(judged, self.measured / np.where(judged, self.designed, 1), 1)
        errors = {"s": np.abs(self.measured - self.designed)}
        if judged.any():
            errors["db"] = np.abs(decibels(ratio, floor=1e-15))
            errors["degrees"] = np.abs(np.angle(ratio, deg=True))
        return errors

    @property
    def checks(self) -> list[dict[str, Any]]:
        """The worst difference of each kind, where it occurs, and whether it is within its limit."""
        checks = []
        for key, error in self.errors().items():
            row, column = np.unravel_index(error.argmax(), error.shape)
            limit, worst = getattr(self.limits, key), float(error[row, column])
            where = {"entry": self.names[column], "frequency": float(self.frequency[row])}
            checks.append({"check": key, "worst": worst, **where, "limit": limit, "passed": worst <= (limit or np.inf)})
        return checks

    @property
    def passed(self) -> bool:
        """Whether every difference is within its limit."""
        return all(check["passed"] for check in self.checks)

    @property
    def summary(self) -> str:
        """The verdict in one line."""
        shown = [check for check in self.checks if check["limit"] and check["passed"] == self.passed]
        # A measurement may cover only part of the design's band, so the verdict says what it is for.
        band = format_band((self.frequency[0], self.frequency[-1]))
        return f"{'Passed' if self.passed else 'Failed'} over {band}: " + "; ".join(
            f"{_NAMES[check['check']]} {'reaches' if check['check'] == 's' else 'is off by'} {check['worst']:.3g} "
            f"({check['entry']} at {format_frequency(check['frequency'])}), against a limit of {check['limit']:g}"
            for check in shown
        )

    def as_dict(self) -> dict[str, Any]:
        """The result, as `--json` prints it."""
        return {"passed": self.passed, "summary": self.summary, "points": len(self.frequency), "checks": self.checks}
