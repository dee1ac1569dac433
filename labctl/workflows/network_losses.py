"""The loss circle of a measured two-port, or of one code of a tuner."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from labctl.config.terminations import checked_termination, termination
from labctl.errors import InputError, warn
from labctl.io.model_file import load_model
from labctl.io.networks.data import check_covers
from labctl.io.networks.touchstone import read_s
from labctl.io.tuner_file import load_tuner
from labctl.report.picture_file import PictureKind
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.circles import LossCircle, loss_circle
from labctl.rf.units import format_frequency, parse_quantity
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.coverage.request import Question
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.interpolation import interpolate

_PICTURE = PictureKind("loss circle")
_ROUNDING = 1e-6
_OPEN = 1e9  # Ohm. A larger shunt resistance is the rounding in a file.
_MOST_ASYMMETRY = 0.05


def _measured(path: Path, hertz: float) -> Complexes:
    grid, s = read_s(path)
    if s.shape[1] != 2:
        raise InputError(f"{path} holds a {s.shape[1]}-port, and a loss circle needs a two-port; give an .s2p file")
    check_covers(path, grid, np.asarray(hertz), "pick another frequency")
    at = interpolate(grid, s[:, None], float(np.clip(hertz, grid[0], grid[-1])), 0)[0]
    if not abs(at[0, 1] - at[1, 0]) <= _MOST_ASYMMETRY * abs(at[1, 0]):
        raise InputError(
            f"{path}: S12 differs from S21 at {format_frequency(hertz)}, and a loss circle needs a reciprocal "
            "network; measure it in both directions"
        )
    return np.asarray(at)


def _two_port(source: str | os.PathLike[str] | Model | Tuner, hertz: float, code: int | None) -> Complexes:
    if not isinstance(source, Model | Tuner):
        path = Path(source)
        if path.suffix.lower() not in (".h5", ".hdf5", ".yaml", ".yml"):
            if code is not None:
                raise InputError(f"{path} holds one network, so it has no codes; leave out the code")
            return _measured(path, hertz)
        source = load_tuner(path) if path.suffix.lower().startswith(".y") else load_model(path)
    if code is None:
        raise InputError("a tuner has a loss circle for each code; give one, as in --code 517")
    Question.checked(source, hertz, 1.5, twoport.Z0)
    return (source if isinstance(source, Model) else TunerCircuit(source)).s([code], hertz).reshape(2, 2)


def network_losses(
    source: str | os.PathLike[str] | Model | Tuner,
    frequency: float | str,
    *,
    code: int | None = None,
    load: str | os.PathLike[str] | complex | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Find a two-port's loss circle and equivalent circuit, and the share of the power that it dissipates.

    Args:
        source: A two-port's Touchstone file, a model or a tuner, or the file of either.
        frequency: In Hz, or text such as "7.1MHz".
        code: The relay code, for a model or a tuner.
        load: A measured file, an impedance or a circuit on port 2.
        plot: A .png or .svg file in which to draw the circle and the circuit.

    Returns:
        What `labctl loss-circle --json` prints: `rs`, `rp` and `x0` in ohm, and `least_dissipated` as a fraction
        of the input power. `rp` is None if there is no shunt loss. With a load, also `input_resistance`,
        `input_reactance` and `dissipated`.

    Raises:
        InputError: An argument or a file is wrong, or the network passes nothing or shows gain.
    """
    if plot:
        _PICTURE.check(Path(plot))
    hertz = parse_quantity(frequency, "Hz")
    s = _two_port(source, hertz, code)
    if not abs(s[1, 0]) > _ROUNDING**2:
        raise InputError(f"the network passes nothing at {format_frequency(hertz)}, so it has no loss circle")
    if (gain := float(twoport.largest_gain(s))) > 1 + _MOST_ASYMMETRY:
        raise InputError(f"the network has gain at {format_frequency(hertz)}; check the calibration")
    circle = loss_circle(twoport.s_to_abcd(s))
    if abs(circle.rp) > _OPEN:
        circle = LossCircle(circle.rs, np.asarray(np.inf), np.asarray(0.0))
    rs, rp = float(circle.rs), float(circle.rp)
    doubts = []
    if gain > 1 + _ROUNDING:
        doubts.append("the loss is within the error of the data, which show a slight gain; do not rely on Rs and Rp")
        warn(doubts[0])
    ratio = max(rs / rp, 0.0)
    found = {
        "frequency": hertz,
        "code": code,
        "rs": rs,
        "rp": rp if np.isfinite(rp) else None,
        "x0": float(circle.x0),
        "least_dissipated": 2 * (ratio**2 + ratio) ** 0.5 - 2 * ratio,
    }
    seen = None
    if load is not None:
        try:
            end = termination(checked_termination(load))
        except ValueError as error:
            raise InputError(f"the load: {error}") from None
        gamma = twoport.reflection(end.impedance(np.array([hertz])))
        seen = complex(twoport.impedance(twoport.input_reflection(s, gamma))[0])
        found |= {"input_resistance": seen.real, "input_reactance": seen.imag, "dissipated": float(circle.burnt(seen))}
    if plot:
        from labctl.report.loss_circle_plot import loss_circle_figure

        _PICTURE.write(Path(plot), lambda: loss_circle_figure(circle, hertz, seen))
    return found | {"warnings": doubts}
