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
from labctl.io.yaml.keywords import checked
from labctl.io.yaml.loader import load_config
from labctl.schema import Section

Kind = Literal["match", "transformer", "divider"]

_SECTIONS: dict[Kind, type[Section]] = {
    "match": MatchSection,
    "transformer": TransformerRequest,
    "divider": DividerRequest,
}


def design_match(load: str | os.PathLike[str] | complex | None, band: Any, **options: Any) -> MatchDesign:
    """The best network of up to three parts for a measured load or an impedance. See docs/reference/design.md for `options`."""
    return build_match(checked(MatchSection, {"load": load, "band": band, **options}))


def design_transformer(source: float | str, load: float | str, **options: Any) -> TransformerDesign:
    """A stepped transformer, from two of `sections`, `bandwidth` and `ripple`. See docs/reference/design.md for the rest."""
    return synthesise_transformer(checked(TransformerRequest, {"source": source, "load": load, **options}))


def design_divider(
    powers: Sequence[float] | str | None = None, *, frequency: float | str, **options: Any
) -> DividerDesign:
    """A divider for a split of `powers`, or rows of elements with `outputs`, or given `branches`."""
    return synthesise_divider(checked(DividerRequest, {"powers": powers, "frequency": frequency, **options}))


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
