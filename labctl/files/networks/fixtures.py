"""A fixed network at any frequency, from a Touchstone file or a design file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.base import Design, checked_frequencies
from labctl.errors import InputError
from labctl.files.design_file import DESIGN_SUFFIXES, load_design
from labctl.files.networks.comments import IDEAL_HINT
from labctl.files.networks.data import NOT_MEASURED, check_covers, is_forward_only
from labctl.files.networks.touchstone import at_50_ohm, read_network_data, with_warnings
from labctl.rf.arrays import Complexes, Reals


@dataclass(frozen=True, eq=False)
class TabulatedNetwork:
    """A Touchstone file, with a cubic spline between its frequencies."""

    path: Path
    frequency: Reals
    values: Complexes
    unmeasured: tuple[int, ...] = ()
    """The ports, counted from 0, whose reflection is a filler."""

    @property
    def title(self) -> str:
        return self.path.name

    @property
    def ports(self) -> int:
        return int(self.values.shape[1])

    @property
    def band(self) -> tuple[float, float]:
        return float(self.frequency[0]), float(self.frequency[-1])

    def s(self, frequency: ArrayLike) -> Complexes:
        """At 50 ohm, with the shape (frequencies, ports, ports). Raises InputError outside the file's range."""
        from scipy.interpolate import CubicSpline

        wanted = checked_frequencies(frequency)
        check_covers(self.path, self.frequency, wanted, "give a file that covers the whole sweep")
        if len(self.frequency) == 1:
            return np.repeat(self.values, len(wanted), axis=0)
        # A cable turns each entry steadily. With that taken out, what is left is smooth.
        turns = np.angle(self.values[1:] * self.values[:-1].conj()) / np.diff(self.frequency)[:, None, None]
        rate = 1j * np.median(turns, axis=0)
        slow = CubicSpline(self.frequency, self.values * np.exp(-rate * self.frequency[:, None, None]))
        return np.asarray(slow(wanted) * np.exp(rate * wanted[:, None, None]))


def load_network(path: str | os.PathLike[str]) -> Design | TabulatedNetwork:
    """Of any number of ports."""
    path = Path(path)
    if path.suffix.lower() in DESIGN_SUFFIXES:
        return load_design(path)
    data = with_warnings(path, read_network_data(path))
    return TabulatedNetwork(path, data.frequency, at_50_ohm(path, data), tuple(data.unmeasured))


def _check_measured(fixture: TabulatedNetwork) -> None:
    needs = f"{fixture.path}: a fixture needs all four S-parameters"
    if is_forward_only(fixture.values):
        raise InputError(f"{needs}; measure S12 and S22 too")
    if names := " and ".join(f"S{port + 1}{port + 1}" for port in fixture.unmeasured):
        raise InputError(f"{needs}, and the file has only a filler for {names}; measure all four, or {IDEAL_HINT}")
    if np.abs(fixture.values[:, [0, 1], [1, 0]]).max(axis=0).min() < NOT_MEASURED:
        raise InputError(f"{needs}; measure both S21 and S12")


def load_fixture(path: str | os.PathLike[str]) -> Design | TabulatedNetwork:
    """A two-port whose `.s(frequency)` has the shape (frequencies, 2, 2), at 50 ohm. Port 1 faces the source."""
    network = load_network(path)
    if network.ports != 2:
        mend = "choose one output with `only`" if isinstance(network, Design) else "give a .s2p file"
        raise InputError(f"{path}: a fixture has two ports, and this has {network.ports}; {mend}")
    if isinstance(network, TabulatedNetwork):
        _check_measured(network)
    try:
        _ = network.band
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return network
