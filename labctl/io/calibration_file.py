"""A calibration, in a file of its own or inside a cube. See docs/reference/calibration.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from labctl.errors import InputError
from labctl.io import hdf5, hdf5_data
from labctl.io.atomic import publishing
from labctl.io.cube.reader import CUBE_VERSION
from labctl.io.networks.data import check_covers
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.bands import check_gaps
from labctl.rf.error_terms import NAMES
from labctl.rf.paths import cables_of
from labctl.rf.twoport import decibels

CALIBRATION_VERSION = 1
IN_CUBE = "calibration"

# A VNA that steps in whole hertz ends a sweep slightly off the frequency asked for.
_SLACK = 1e-4


class Conditions(BaseModel):
    """How a calibration was measured."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    created: str
    simulated: bool
    driver: str
    identity: str
    instrument_corrected: bool | None
    if_bandwidth: float
    power: float
    averages: int
    planes: tuple[str, ...] = Field(min_length=1)
    gaps: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Plane:
    """One reference plane. Standards are in the order short, open, load and, with two ports, thru."""

    terms: Complexes
    """(frequencies, 2, 6), as in labctl.rf.error_terms."""
    measured: Complexes
    """(standards, frequencies, ports, ports)"""
    defined: Complexes

    @property
    def ports(self) -> int:
        return int(self.measured.shape[-1])


@dataclass(frozen=True, eq=False)
class Calibration:
    """The error terms of a VNA at each reference plane, with the readings that they came from.

    Attributes:
        path: The file.
        conditions: The instrument and its settings.
        frequency: In Hz, rising.
        planes: The terms and readings for each RF path, by its name.
    """

    path: Path
    conditions: Conditions
    frequency: Reals = field(repr=False)
    planes: Mapping[str, Plane] = field(repr=False)

    def terms(self, rf_path: str, frequency: Reals, ports: int) -> Complexes:
        """Interpolate the error terms.

        Args:
            rf_path: The name of an RF path. One that was not calibrated uses the first plane.
            frequency: In Hz.
            ports: The number of ports that will be corrected.

        Returns:
            An array of shape (frequencies, 2, 6): forward and reverse, each with directivity, source match, reflection
            tracking, load match, transmission tracking and isolation.

        Raises:
            InputError: If the calibration does not cover these frequencies or ports.
        """
        plane = self.planes.get(cables_of(rf_path, self.planes), self.planes[self.conditions.planes[0]])
        if ports > plane.ports:
            raise InputError(f"{self.path} calibrates one port on the path {rf_path}; calibrate again with --ports 2")
        check_covers(self.path, self.frequency, frequency, "calibrate again over the whole sweep", _SLACK)
        check_gaps(self.conditions.gaps, frequency, str(self.path), "calibrate again over the whole sweep", _SLACK)
        if np.array_equal(frequency, self.frequency):
            return plane.terms
        from labctl.io.networks.tabulated import TabulatedNetwork

        table = TabulatedNetwork(self.path, self.frequency, plane.terms)
        return table.s(np.clip(frequency, *table.band))

    def as_dict(self) -> dict[str, Any]:
        """Its conditions, and for each plane the largest forward errors in dB."""

        def described(plane: Plane) -> dict[str, Any]:
            worst = dict(zip(NAMES, decibels(plane.terms[:, 0]).max(axis=0), strict=True))
            return {
                "ports": plane.ports,
                "directivity_db": worst["directivity"],
                "source_match_db": worst["source match"],
            }

        return self.conditions.model_dump() | {
            "path": str(self.path),
            "points": len(self.frequency),
            "start": float(self.frequency[0]),
            "stop": float(self.frequency[-1]),
            "planes": {name: described(plane) for name, plane in self.planes.items()},
        }

    def write_into(self, group: h5py.Group) -> None:
        """Store the calibration in an open HDF5 group."""
        hdf5_data.write_json(group, "conditions", self.conditions.model_dump(mode="json", exclude_defaults=True))
        group.create_dataset("frequency", data=self.frequency)
        for number, name in enumerate(self.conditions.planes):
            for key, values in vars(self.planes[name]).items():
                group.create_dataset(f"plane{number}/{key}", data=values)


def save_calibration(calibration: Calibration) -> None:
    """To its `path`. It never replaces a file."""
    with (
        publishing(calibration.path) as temporary,
        hdf5.create_hdf5(temporary, "calibration", CALIBRATION_VERSION) as file,
    ):
        calibration.write_into(file)


def load_calibration(path: str | Path) -> Calibration:
    """Read a calibration.

    Args:
        path: A calibration file, or a cube that was measured with one.

    Returns:
        The calibration.

    Raises:
        InputError: If the file is missing or damaged, or holds no calibration.
    """
    in_cube = hdf5.kind_of(path) == "cube"
    kind = ("cube", CUBE_VERSION) if in_cube else ("calibration", CALIBRATION_VERSION)
    with hdf5.open_hdf5(path, *kind) as file, hdf5.reading(path):
        if in_cube and IN_CUBE not in file:
            raise InputError(f"{path} was measured without a labctl calibration; give a calibration file")
        group = file[IN_CUBE] if in_cube else file
        try:
            conditions = Conditions.model_validate(hdf5_data.read_json(group, "conditions"))
        except ValidationError:
            raise hdf5.damaged(path, "its conditions are incomplete") from None
        frequency = hdf5_data.read_frequency(group)
        planes = {name: _read_plane(group, n, len(frequency)) for n, name in enumerate(conditions.planes)}
    return Calibration(Path(path), conditions, frequency, planes)


def _read_plane(group: h5py.Group, number: int, points: int) -> Plane:
    terms = hdf5_data.read_array(group, f"plane{number}/terms", "c", (points, 2, len(NAMES)))
    if not (np.isfinite(terms).all() and terms[:, :, [2, 4]].all()):
        raise hdf5.damaged(group.file.filename, "its error terms cannot be applied")
    measured = hdf5_data.read_array(group, f"plane{number}/measured", "c", (None, points, None, None))
    return Plane(terms, measured, hdf5_data.read_array(group, f"plane{number}/defined", "c", measured.shape))
