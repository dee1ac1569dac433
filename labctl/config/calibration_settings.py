"""The `calibration` section of a bench file."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from labctl.config.calibration_kit import Kit
from labctl.io.yaml.paths import RelativePath
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.schema import Name, Section, one_or_many


class Fixtures(Section):
    """Touchstone or design files, in the chain: VNA port 1, `port1`, the device, `port2`, VNA port 2."""

    port1: RelativePath | None = None
    port2: RelativePath | None = None

    @cached_property
    def networks(self) -> list[Any]:
        """Read once, since a design may take a search to build."""
        from labctl.config.fixtures import load_fixture

        return [load_fixture(file) if file else None for file in (self.port1, self.port2)]

    def s(self, frequency: Reals) -> tuple[Complexes, Complexes]:
        plain = np.broadcast_to(twoport.THROUGH, (len(frequency), 2, 2))
        before, after = (network.s(frequency) if network else plain for network in self.networks)
        return before, after


class CalibrationSettings(Section):
    file: RelativePath | None = Field(None, description="calibration.h5 in the run's folder if absent")
    kit: Kit = Kit()
    averages: StrictInt = Field(8, ge=2, le=1000, description="sweeps of each standard")
    planes: Annotated[tuple[Name, ...], BeforeValidator(one_or_many)] = Field(
        (), description="the paths to calibrate on, or `matrix`; the others use the first"
    )
    check_polarity: StrictBool = Field(True, description="refuse an open and a short that look exchanged")
    fixtures: dict[Name, Fixtures] = Field({}, description="by RF path: what lies between the plane and the device")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_file(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    def file_for(self, folder: Path) -> Path:
        return self.file or folder / "calibration.h5"
