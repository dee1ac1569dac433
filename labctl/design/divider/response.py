"""Every channel of a divider over some frequencies, and the figures taken from that."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals


@dataclass(frozen=True, eq=False, repr=False)
class DividerResponse:
    """A divider's response, referred to the port impedances. The first axis is frequency, and the second the output.

    Attributes:
        frequency: In Hz.
        input_reflection: The reflection coefficient at the input.
        transmission: The S-parameter from the input to each output.
        output_reflection: The reflection coefficient at each output.
        isolation_db: The lowest isolation between any two outputs.
        phase_departure_deg: Each channel's deviation from its least-squares linear phase.
        phase_slope_deg: For each output, the slope of that line, in degrees per unit of (f - centre) / centre.
            It is NaN at a single frequency.
    """

    frequency: Reals
    input_reflection: Complexes
    transmission: Complexes
    output_reflection: Complexes
    isolation_db: Reals
    phase_departure_deg: Reals
    phase_slope_deg: Reals

    def __repr__(self) -> str:
        return "<Divider response: {1} outputs, frequencies: {0}>".format(*self.transmission.shape)

    @cached_property
    def loss_db(self) -> Reals:
        """The loss from the input to each output."""
        return twoport.loss_db(np.abs(self.transmission) ** 2)

    @property
    def phase_spread_deg(self) -> Reals:
        """The largest phase difference between two outputs."""
        return np.asarray(np.ptp(np.angle(self.transmission * self.transmission[:, :1].conj(), deg=True), axis=1))

    def worst_figures(self, shares: ArrayLike) -> dict[str, float]:
        """The spread in dB is that between the channels, apart from their `shares` of the power."""
        return {
            "input_vswr": float(twoport.vswr(self.input_reflection).max()),
            "output_vswr": float(twoport.vswr(np.abs(self.output_reflection).max())),
            "isolation_db": float(self.isolation_db.min()),
            "spread_db": float(np.ptp(self.loss_db - twoport.loss_db(shares), axis=1).max()),
            "phase_spread_deg": float(self.phase_spread_deg.max()),
            "phase_departure_deg": float(np.abs(self.phase_departure_deg).max()),
        }


def channel_figures(centre: DividerResponse, band: DividerResponse) -> list[dict[str, Any]]:
    """For each output: at the centre, and at worst over the band."""
    columns = {
        "loss_db": centre.loss_db[0],
        "phase_deg": np.angle(centre.transmission[0], deg=True),
        "min_loss_db": band.loss_db.min(axis=0),
        "max_loss_db": band.loss_db.max(axis=0),
        "max_vswr": twoport.vswr(np.abs(band.output_reflection).max(axis=0)),
        "phase_departure_deg": np.abs(band.phase_departure_deg).max(axis=0),
    }
    rows = np.column_stack(list(columns.values())).tolist()
    slopes = [None if math.isnan(slope) else slope for slope in band.phase_slope_deg.tolist()]
    return [
        {"output": n + 1, **dict(zip(columns, row, strict=True)), "phase_slope_deg": slopes[n]}
        for n, row in enumerate(rows)
    ]
