"""Designs from Python keywords or command options."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from labctl.config.design_file import DESIGN_SUFFIXES, DesignFile, MatchSection, build_match
from labctl.design.base import Design
from labctl.design.divider.builder import synthesise_divider
from labctl.design.divider.design import DividerDesign
from labctl.design.divider.request import DividerRequest
from labctl.design.match.design import MatchDesign
from labctl.design.transformer import TransformerDesign, TransformerRequest, synthesise_transformer
from labctl.errors import InputError
from labctl.io.yaml.keywords import checked, known_keywords
from labctl.io.yaml.loader import load_config
from labctl.schema import Section

Kind = Literal["match", "transformer", "divider"]

_SECTIONS: dict[Kind, type[Section]] = {
    "match": MatchSection,
    "transformer": TransformerRequest,
    "divider": DividerRequest,
}


@known_keywords
def design_match(
    load: str | os.PathLike[str] | complex | None,
    band: str | float | Sequence[float | str],
    *,
    source: str | os.PathLike[str] | complex | None = None,
    criterion: str | None = None,
    min_gain: float | str | None = None,
    shapes: Sequence[str] | str | None = None,
    parts: Sequence[str] | str | None = None,
    line_impedance: float | str | None = None,
    velocity_factor: float | str | None = None,
    loss: float | None = None,
    k: float | None = None,
    phi: float | None = None,
    design_frequency: float | str | None = None,
    coil_q: float | None = None,
    capacitor_q: float | None = None,
    min_l: float | str | None = None,
    max_l: float | str | None = None,
    min_c: float | str | None = None,
    max_c: float | str | None = None,
    series: str | None = None,
    tolerance: float | str | None = None,
    alternatives: int | None = None,
    pick: int | None = None,
) -> MatchDesign:
    """Find the best Pi, T or L network for a load over a band.

    A quantity is a number in SI units, or text with a unit such as "500pF".

    Args:
        load: A measured file, an impedance in ohm such as "25-50j", or a circuit such as "200ohm || 47pF".
        band: Two frequencies in Hz, text such as "7MHz:7.3MHz" or "40m", or one frequency.
        source: Like `load`. By default it is the reference impedance of the load's file, or 50 ohm.
        criterion: "maximin" (best worst-case gain, the default), "flat", "mean" or "phase".
        min_gain: The lowest transducer gain to accept, as a power ratio.
        shapes: Any of "pi", "t" and "l". All three by default.
        parts: Any of "coil", "capacitor", "line" and "stub". Coils and capacitors by default.
        line_impedance: That of the lines and stubs. 50 ohm by default.
        velocity_factor: That of the lines and stubs, for their physical length. 1 by default.
        loss: Their loss at the middle of the band, in dB per wavelength.
        k: Fix the mismatch factor: the input resistance is k squared times the source's at the design frequency.
        phi: Fix the phase by which the input current leads the load's there, in degrees.
        design_frequency: Fix the frequency at which the input reactance cancels the source's, in Hz.
        coil_q: The Q of the coils. They are lossless by default.
        capacitor_q: The Q of the capacitors. They are lossless by default.
        min_l: The smallest coil, in H.
        max_l: The largest coil, in H.
        min_c: The smallest capacitor, in F.
        max_c: The largest capacitor, in F.
        series: Use preferred values: "E6", "E12", "E24", "E48" or "E96".
        tolerance: Also find the range of gain with parts off by up to this fraction, such as "5%".
        alternatives: How many networks to rank. 5 by default.
        pick: The rank of the network to return. 1 by default.

    Returns:
        The network, with its parts and its gain over the band.

    Raises:
        InputError: An argument or the load's file is wrong, or no network meets the request.
    """
    return build_match(checked(MatchSection, locals()))


@known_keywords
def design_transformer(
    source: float | str,
    load: float | str,
    *,
    sections: int | None = None,
    bandwidth: float | str | None = None,
    band: str | Sequence[float | str] | None = None,
    ripple: float | str | None = None,
    vswr: float | None = None,
    attenuation: float | str | None = None,
    h: float | None = None,
    s: float | None = None,
    response: str | None = None,
    frequency: float | str | None = None,
    velocity_factor: float | str | None = None,
    medium: str | None = None,
    permittivity: float | None = None,
    height: float | str | None = None,
    thickness: float | str | None = None,
    diameter: float | str | None = None,
    points: int | None = None,
) -> TransformerDesign:
    """Design a stepped quarter-wave transformer. Give two of `sections`, `bandwidth` and `ripple`.

    Args:
        source: The resistance at port 1, in ohm.
        load: The resistance at port 2, in ohm.
        sections: The number of quarter-wave lines, from 1 to 12.
        bandwidth: The fractional bandwidth, (F2 - F1) / centre. It is below 2.
        band: Two frequencies in Hz, or text such as "14MHz:30MHz". Replaces `bandwidth` and `frequency`.
        ripple: The largest magnitude of the reflection coefficient in the band.
        vswr: The largest VSWR in the band. Replaces `ripple`.
        attenuation: The largest working attenuation L0, as a power ratio or text such as "0.05dB". Replaces `ripple`.
        h: The amplitude factor, the square root of L0 - 1. Replaces `ripple`.
        s: The scale factor S, which is sin(pi * bandwidth / 4). Replaces `bandwidth`.
        response: "chebyshev" (the default) or "flat" (maximally flat).
        frequency: The centre frequency in Hz. Physical lengths, Touchstone and SPICE need it.
        velocity_factor: That of the lines, for their physical length. 1 by default.
        medium: "coax", "stripline" or "microstrip", to calculate the dimensions of each line.
        permittivity: The relative permittivity of the medium's dielectric.
        height: The substrate height of microstrip, or the ground plane spacing of stripline, in m.
        thickness: The thickness of the strip, in m. 0 by default.
        diameter: The inside diameter of the shield of coax, in m.
        points: The number of frequencies in a Touchstone file. 121 by default.

    Returns:
        The transformer, with the impedance of each line.

    Raises:
        InputError: An argument is wrong, or the request needs more sections than are allowed.
    """
    return synthesise_transformer(checked(TransformerRequest, locals()))


@known_keywords
def design_divider(
    powers: Sequence[float] | str | None = None,
    *,
    frequency: float | str,
    impedance: Sequence[float | str] | float | str | None = None,
    topology: str | None = None,
    bandwidth: float | str | None = None,
    ripple: float | str | None = None,
    response: str | None = None,
    sections: int | None = None,
    ratio: float | None = None,
    output_sections: int | None = None,
    min_line: float | str | None = None,
    max_line: float | str | None = None,
    outputs: int | None = None,
    links: Sequence[float] | float | str | None = None,
    min_link: float | None = None,
    arm: float | str | None = None,
    resistor: float | str | None = None,
    branches: Sequence[Mapping[str, Any]] | None = None,
    spread: float | str | None = None,
    seed: int | None = None,
    loss: float | None = None,
    resistor_length: float | None = None,
    resistor_impedance: float | str | None = None,
    velocity_factor: float | str | None = None,
    medium: str | None = None,
    permittivity: float | None = None,
    height: float | str | None = None,
    thickness: float | str | None = None,
    diameter: float | str | None = None,
    band: str | float | Sequence[float | str] | None = None,
    points: int | None = None,
    only: Sequence[int] | int | str | None = None,
    pairs: Sequence[Sequence[int]] | str | None = None,
    combine: Mapping[str, Any] | None = None,
) -> DividerDesign:
    """Design or analyse a power divider. Give one of `powers`, `outputs` and `branches`.

    Args:
        powers: Each output's share of the power, such as [1, 3, 4].
        frequency: The centre frequency in Hz, or text such as "1GHz".
        impedance: That of every port in ohm (50 by default), or a list: the input's, then one for all the outputs
            or one for each.
        topology: "tree" (two-way forks, the default), or one N-way fork with a "star" or "polygon" of resistors.
        bandwidth: With `powers`: the fractional bandwidth over which to meet `ripple`.
        ripple: With `powers`: the largest magnitude of the input reflection. 0.05 by default.
        response: With `powers`: "chebyshev" (the default) or "flat".
        sections: With `powers`: the number of sections of the prototype transformer.
        ratio: With `powers`: the impedance ratio of the prototype transformer.
        output_sections: With `powers`: the number of sections of each output transformer.
        min_line: The lowest line impedance that you can build, in ohm. 10 by default.
        max_line: The highest, in ohm. 130 by default.
        outputs: The number of equal outputs. A tree is then made of rows of identical elements.
        links: With `outputs`: the line lengths between the rows in wavelengths, or "best" (the default).
        min_link: With `outputs`: the shortest link that "best" may choose, in wavelengths.
        arm: With `outputs`: the impedance of the element's lines, in ohm. A Wilkinson divider's by default.
        resistor: With `outputs`: the element's resistor, in ohm. A Wilkinson divider's by default.
        branches: A tree of your own. Each branch has the keys `outputs`, `lines`, and `resistor`, `star` or
            `polygon`.
        spread: Give every line and resistor a random error of up to this fraction.
        seed: The seed of those errors.
        loss: The line loss at the centre frequency, in dB per wavelength.
        resistor_length: The length of each resistor in wavelengths. By default resistors are lumped.
        resistor_impedance: The impedance of the line that such a resistor forms, in ohm. The input's by default.
        velocity_factor: That of the lines, for their physical length. 1 by default.
        medium: "coax", "stripline" or "microstrip", to calculate the dimensions of each line.
        permittivity: The relative permittivity of the medium's dielectric.
        height: The substrate height of microstrip, or the ground plane spacing of stripline, in m.
        thickness: The thickness of the strip, in m. 0 by default.
        diameter: The inside diameter of the shield of coax, in m.
        band: The band over which the figures are calculated, in Hz or as text.
        points: The number of frequencies in that band and in a Touchstone file. 121 by default.
        only: The outputs that are ports of the S-matrix. The others are terminated.
        pairs: Up to five pairs of outputs whose isolation to report, such as [(1, 2)] or "1:2,4:5".
        combine: Also analyse it as a combiner, with the keys `drive` (W), `phases` (degrees), `failed`,
            `failure`, `cuts` and `frequency`.

    Returns:
        The divider, with its lines, resistors and response.

    Raises:
        InputError: An argument is wrong, or no divider meets the request.
    """
    return synthesise_divider(checked(DividerRequest, locals()))


def _keys_given(section: Section) -> dict[str, Any]:
    return {key: getattr(section, key) for key in section.model_fields_set}


def design_from(kind: Kind, path: Path | None, options: Mapping[str, Any]) -> Design:
    """From options, which replace the same keys of a design file if there is one."""
    keys: dict[str, Any] = {}
    if path is not None:
        if path.suffix.lower() not in DESIGN_SUFFIXES:
            raise InputError(f"{path} is not a design file (.yaml); a measured load goes after --load")
        file = load_config(path, DesignFile)
        if (section := getattr(file, kind)) is None:
            other = next(name for name in _SECTIONS if getattr(file, name))
            raise InputError(f"{path} holds a {other}; use `labctl design {other}`")
        keys = _keys_given(section)
    for key, value in options.items():
        if isinstance(value, dict) and keys.get(key):
            keys[key] = _keys_given(keys[key]) | value
        elif value is not None:
            keys[key] = value
    return DesignFile.model_validate({kind: checked(_SECTIONS[kind], keys)}).build()
