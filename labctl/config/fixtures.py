"""A fixed network at any frequency, from a Touchstone file or a design file."""

import os
from pathlib import Path

import numpy as np

from labctl.config.design_file import DESIGN_SUFFIXES, load_design
from labctl.design.base import Design
from labctl.errors import InputError, warn
from labctl.io.networks.comments import IDEAL_HINT
from labctl.io.networks.data import NOT_MEASURED, is_forward_only
from labctl.io.networks.tabulated import TabulatedNetwork
from labctl.io.networks.touchstone import at_50_ohm, read_network_data, with_warnings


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
    s = fixture.values
    is_calculated = not s[:, [0, 1], [0, 1]].any() and np.array_equal(s[:, 0, 1], s[:, 1, 0])  # A line or a pad.
    if fixture.unmeasured and is_calculated:
        warn(f"{fixture.path}: S11 and S22 are 0, so the fixture is taken as matched; measure them, or {IDEAL_HINT}")
    elif names := " and ".join(f"S{port + 1}{port + 1}" for port in fixture.unmeasured):
        raise InputError(f"{needs}, and the file has only a filler for {names}; measure all four, or {IDEAL_HINT}")
    if np.abs(fixture.values[:, [0, 1], [1, 0]]).max(axis=0).min() < NOT_MEASURED:
        raise InputError(f"{needs}; measure both S21 and S12")


def load_fixture(path: str | os.PathLike[str]) -> Design | TabulatedNetwork:
    """A two-port whose `.s(frequency)` has the shape (frequencies, 2, 2), at 50 ohm. Port 1 faces the source."""
    network = load_network(path)
    if network.ports != 2:
        fix = "choose one output with `only`" if isinstance(network, Design) else "give a .s2p file"
        raise InputError(f"{path}: a fixture has two ports, and this has {network.ports}; {fix}")
    if isinstance(network, TabulatedNetwork):
        _check_measured(network)
    try:
        _ = network.band
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return network
