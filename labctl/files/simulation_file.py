"""The `simulate` section of a bench file."""

from pathlib import Path

from pydantic import Field, StrictInt

from labctl.rf.quantities import Duration
from labctl.schema import Section


class Simulation(Section):
    seed: StrictInt = Field(1, ge=0, description="of the noise and of the parts' errors")
    noise: float = Field(0.001, ge=0, le=0.5, description="rms of the complex error in each S-parameter")
    tolerance: float = Field(0.0, ge=0, le=0.5, description="each part is off by up to this fraction")
    sweep_time: Duration = Field(0.0, description="of one sweep of the VNA")
    settle_time: Duration = Field(0.0, description="until the tuner follows the switch unit")
    antenna: Path | None = None
