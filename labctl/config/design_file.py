"""The design file: a match, a transformer or a divider, with the measured loads that it names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from labctl.config.terminations import GivenTermination, termination
from labctl.design.base import Design
from labctl.design.divider.builder import synthesise_divider
from labctl.design.divider.request import DividerRequest
from labctl.design.match.design import MatchDesign, Termination, synthesise_match
from labctl.design.match.request import MatchRequest
from labctl.design.transformer import TransformerRequest, synthesise_transformer
from labctl.io.yaml.loader import load_config
from labctl.io.yaml.paths import resolve_path
from labctl.rf import twoport
from labctl.schema import Section, Version

DESIGN_SUFFIXES = (".yaml", ".yml")


class MatchSection(MatchRequest):
    load: GivenTermination | None = Field(None, description="a measured file, an impedance or a circuit")
    source: GivenTermination | None = Field(None, description="likewise; by default the other's reference, or 50")

    @model_validator(mode="after")
    def _has_something_to_match(self) -> Self:
        if self.load is None and self.source is None:
            raise ValueError("give `load`: a measured file, or an impedance such as 25-50j")
        return self


def build_match(section: MatchSection) -> MatchDesign:
    source, load = (None if end is None else termination(end) for end in (section.source, section.load))
    files = [end.reference for end in (load, source) if end and end.frequency is not None]
    line = Termination.fixed(files[0] if files else twoport.Z0)
    return synthesise_match(source or line, load or line, section)


class DesignFile(Section):
    version: Version = 1
    match: MatchSection | None = None
    transformer: TransformerRequest | None = None
    divider: DividerRequest | None = None

    @model_validator(mode="after")
    def _is_one_design(self) -> Self:
        if sum(section is not None for section in (self.match, self.transformer, self.divider)) != 1:
            raise ValueError("a design has one of the sections `match`, `transformer` and `divider`")
        return self

    def build(self) -> Design:
        if self.match:
            return build_match(self.match)
        if self.transformer:
            return synthesise_transformer(self.transformer)
        assert self.divider
        return synthesise_divider(self.divider)


def _read_if_named(value: Any) -> Any:
    return load_config(resolve_path(value), DesignFile) if isinstance(value, str | Path) else value


GivenDesign = Annotated[DesignFile, BeforeValidator(_read_if_named)]
"""In another configuration file: a design file, or its contents."""


def load_design(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Design:
    """Read a design file and calculate the network that it asks for.

    Args:
        path: A YAML file with one of the sections `match`, `transformer` and `divider`.
        overrides: Changes to its keys, written as for `--set`, such as "match.series=E24".

    Returns:
        A `MatchDesign`, `TransformerDesign` or `DividerDesign`.

    Raises:
        InputError: The file is missing or wrong, or no network meets its request.
    """
    return load_config(Path(path), DesignFile, overrides=overrides).build()
