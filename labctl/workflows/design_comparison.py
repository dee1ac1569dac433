"""Compares a measurement, from a file, a cube or an analyser, with a design."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, StrictInt

from labctl.config.fixtures import load_network
from labctl.design.base import Design
from labctl.design.comparison import DesignComparison, Limits
from labctl.design.divider.request import Output
from labctl.design.fields import LIST, Band
from labctl.errors import InputError
from labctl.io.cube.axes import Where
from labctl.io.cube.reader import open_cube
from labctl.io.hdf5 import is_hdf5
from labctl.io.networks.data import is_forward_only, renormalised
from labctl.io.networks.tabulated import TabulatedNetwork
from labctl.io.networks.touchstone import read_s
from labctl.io.yaml.keywords import checked, known_keywords
from labctl.rf.arrays import Complexes, Flags, Reals
from labctl.rf.bands import format_band
from labctl.rf.twoport import Z0
from labctl.schema import Section


class ComparisonSettings(Section):
    limits: Limits = Limits()
    band: Band | None = Field(None, description="the design's own if absent")
    ports: Annotated[tuple[Output, ...], Field(min_length=1), LIST] | None = Field(
        None, description="the design's port on each of the analyser's"
    )
    code: StrictInt | None = Field(None, ge=0, description="the tuner's code")

    def check(self, design: Design | TabulatedNetwork, measured_ports: int) -> Sequence[int]:
        """The design's port on each measured one."""
        if not (self.limits.s or self.limits.db or self.limits.degrees):
            raise InputError("every limit is off, so the comparison could not fail; give `s`, `db` or `degrees`")
        if self.ports is None and 1 < measured_ports != design.ports:
            raise InputError(
                f"the measurement has {measured_ports} ports and the design {design.ports}; "
                "say which of the design's were measured with `ports`, as in 1,3"
            )
        ports = self.ports or range(1, measured_ports + 1)
        if len(set(ports)) != len(ports) or len(ports) != measured_ports or max(ports) > design.ports:
            raise InputError(f"`ports` must name {measured_ports} different ports of the design's {design.ports}")
        return ports

    def rows_in_band(self, design: Design | TabulatedNetwork, frequency: Reals) -> Flags:
        low, high = self.band or design.band
        inside = (frequency >= low * (1 - 1e-9)) & (frequency <= high * (1 + 1e-9))
        if not inside.any():
            raise InputError(
                f"the measurement ({format_band((frequency[0], frequency[-1]))}) has no point within "
                f"{format_band((low, high))}; measure there, or give another `band`"
            )
        return inside

    def compare(self, design: Design | TabulatedNetwork, frequency: Reals, s: Complexes) -> DesignComparison:
        """`s` is at 50 ohm. A one-port on port 1 is taken to have the design's own loads behind it."""
        ports, inside = self.check(design, s.shape[1]), self.rows_in_band(design, frequency)
        frequency, s = frequency[inside], s[inside]
        columns = 1 if is_forward_only(s) else len(ports)
        if isinstance(design, Design) and list(ports) == [1]:
            designed = design.input_reflection(frequency)[:, None, None]
        else:
            # Ports that were not measured are terminated in the design's own impedances.
            own = design.terminations if isinstance(design, Design) else np.full(design.ports, Z0)
            chosen = np.array(ports) - 1
            whole = renormalised(design.s(frequency), Z0, own)
            designed = renormalised(whole[:, chosen[:, None], chosen], own[chosen], Z0)
        into, out_of = np.indices((len(ports), columns)).reshape(2, -1)
        comma = "," * (max(ports) > 9)
        names = tuple(f"S{ports[row]}{comma}{ports[column]}" for row, column in zip(into, out_of, strict=True))
        pair = s[:, into, out_of], designed[:, into, out_of]
        comparison = DesignComparison(
            design.title, frequency, names, *pair, tuple((into != out_of).tolist()), self.limits
        )
        if (self.limits.db or self.limits.degrees) and "db" not in comparison.errors():
            raise InputError("the limits `db` and `degrees` need a transmission above -40 dB; use the limit `s`")
        return comparison


def read_measurement(path: Path, code: int | None = None, where: Where | None = None) -> tuple[Reals, Complexes]:
    """From a Touchstone file, a table or a cube; of a cube, the mean of the rows with this code."""
    if not is_hdf5(path):
        if code is not None or where:
            raise InputError(f"{path} is not a cube, so `{'where' if where else 'code'}` has no meaning; remove it")
        return read_s(path)
    cube = open_cube(path).unmixed(where)
    codes = np.unique(cube.codes[cube.done]).tolist()
    if code is None and len(codes) == 1:
        code = codes[0]
    if code not in codes:
        held = ", ".join(map(str, codes[:5])) + ", ..." * (len(codes) > 5)
        raise InputError(f"{path}: give `code`, one of those that it has measured ({held or 'none yet'})")
    return cube.frequency, cube.read(cube.done & (cube.codes == code)).mean(axis=0)


@known_keywords
def compare_design(
    design: Design | str | os.PathLike[str],
    measurement: str | os.PathLike[str],
    *,
    limits: Mapping[str, float | None] | None = None,
    band: str | float | Sequence[float | str] | None = None,
    ports: Sequence[int] | int | str | None = None,
    code: int | None = None,
    where: Where | None = None,
) -> DesignComparison:
    """Check a measurement of a built network against its design.

    Args:
        design: A design, a design file or a Touchstone file.
        measurement: A Touchstone file or a cube.
        limits: Any of `s` (on the magnitude of the difference in S; 0.05 by default), `db` and `degrees` (on
            transmissions above -40 dB).
        band: The band to compare, in Hz or as text. The design's own by default.
        ports: The design's port on each port of the VNA, such as [1, 3]. The others are terminated.
        code: The relay code to read, if the measurement is a cube.
        where: The set points of the rows to read, if that cube has axes; see `Cube.where`.

    Returns:
        The worst differences. Its `passed` is true if all are within the limits.

    Raises:
        InputError: A file or an argument is wrong, or the measurement has no point in the band.
    """
    settings = checked(ComparisonSettings, {"limits": limits, "band": band, "ports": ports, "code": code})
    network = design if isinstance(design, Design) else load_network(design)
    return settings.compare(network, *read_measurement(Path(measurement), settings.code, where))
