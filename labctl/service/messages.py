"""The bodies of the API's requests and replies, from which its OpenAPI description is made."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt

from labctl.rf.quantities import Frequency


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Load(_Body):
    resistance: float = Field(strict=True)
    reactance: float = Field(strict=True)


class TuneRequest(_Body):
    frequency: Frequency | None = Field(None, description="Hz, or text such as 7.1MHz; the radio's if absent")


class MatchRequest(TuneRequest):
    load: Annotated[float, Field(strict=True)] | str | Load | None = Field(
        None, description="an impedance such as 25-50j; the antenna is read if absent"
    )


class CodeRequest(_Body):
    code: StrictInt


class HoldRequest(_Body):
    on: StrictBool = Field(True, description="false resumes automatic tuning")


class ReleaseRequest(_Body):
    confirm: StrictBool = Field(description="true: you have made sure that the radio is not transmitting")


class AntennaRequest(_Body):
    name: str = Field(description="one of the status's `antennas`, or `auto` to choose by band")


class MeterRequest(_Body):
    vswr: float = Field(strict=True, description="as the meter showed it with the present code")


class SweepRequest(_Body):
    start: Frequency | None = Field(None, description="the model's lowest frequency if absent")
    stop: Frequency | None = Field(None, description="the model's highest frequency if absent")
    points: StrictInt = 101


class SimulationRequest(_Body):
    antenna: str | None = Field(None, description="an impedance, or one of the status's `simulation.antennas`")
    drift: float | None = Field(None, strict=True, description="degrees a second by which its reflection turns")
    frequency: Frequency | None = Field(None, description="the simulated radio's")
    transmitting: StrictBool | None = None


class Problem(_Body):
    detail: str = Field(description="the cause, and how to fix it")


class _Stressed(_Body):
    """These keys are there with `tuning.power`, and either ratings or a circuit model."""

    stress: list[dict[str, Any]] | None = Field(None, description="volts, amps and watts of each part and relay")
    power: float | None = Field(None, description="that the stress is for")
    safe_power: float | None = Field(None, description="the most watts that keep the ratings; null without any")
    limited_by: str | None = None
    stress_uncertainty: float | None = Field(None, description="as a share of the largest voltage or current")


class MatchReply(_Stressed):
    """As `labctl match --json` prints it. A figure that is infinite is null."""

    frequency: float
    load: Load
    code: int
    vswr: float | None = Field(description="as predicted")
    loss_db: float | None = Field(description="heat and mismatch together")
    heat_db: float | None
    heat_watts: float | None = Field(description="dissipated in the tuner, if `tuning.power` is set")
    matched: bool
    settings: dict[str, int]
    values: dict[str, str]
    runners_up: list[dict[str, Any]]
    warnings: list[str] = Field(description="reasons not to rely on this result")


class TuneReply(MatchReply):
    band: str | None
    measured_vswr: float | None
    relay_writes: int = Field(description="codes sent to the tuner")
    antenna_vswr: float | None
    band_vswr: float | None = Field(description="the band's worst, with `tuning.whole_band`")
    load_uncertainty: float | None = Field(None, description="in reflection, for a tune from an SWR meter")
    model_error: float | None = Field(description="between the predicted reflection and the measured one")
    warnings: list[str]


class History(_Body):
    tunes: list[dict[str, Any]] = Field(description="newest first: the keys of a tune, with `time` and `reason`")


class SweepReply(_Body):
    code: int
    frequency: list[float]
    antenna: list[tuple[float, float]] = Field(description="reflections, real and imaginary")
    antenna_vswr: list[float | None]
    tuned: list[tuple[float, float]] = Field(description="reflections at the tuner's input")
    vswr: list[float | None]
    measured: bool = Field(description="false if the model supplied `tuned`")


class Radio(_Body):
    ptt: Literal["receiving", "transmitting", "unknown"]
    frequency: float | None = Field(description="on which it would transmit")
    tuned_for: bool = Field(description="whether the last tune was at or near that frequency")


class Reading(_Stressed):
    time: str
    frequency: float
    load: Load
    antenna: tuple[float, float]
    antenna_vswr: float | None
    tuned: tuple[float, float]
    vswr: float | None
    measured: bool
    matched: bool = Field(description="within the limits on VSWR, loss and heat, and the ratings")
    loss_db: float | None
    heat_watts: float | None


class Antenna(_Body):
    name: str
    state: int | None = Field(description="of its own switches, if the service sets them")
    by_hand: bool = Field(description="false if it is chosen by band")


class Meter(_Body):
    source: str
    action: Literal["key", "wait"] | None = Field(description="what the tune in hand needs of the operator")
    instruction: str | None = Field(description="the same as a sentence")
    readings: list[tuple[int, float | None]] = Field(description="code and VSWR, of the latest search")
    loads: list[tuple[float, float]] = Field(description="reflections of antennas that fit those readings")
    load_uncertainty: float | None


class Memory(_Body):
    antennas: list[dict[str, Any]] = Field(
        description="each with `name`, `state`, and the `frequency` and `reflection` of its `sweep` and its `spots`"
    )


class Progress(_Body):
    task: str
    done: int
    total: int


class Status(_Body):
    name: str
    safe_to_transmit: bool = Field(description="the path is `transmit`, and the code is known to suit the radio's dial")
    reasons: list[str] = Field(description="why it is not safe; empty when it is")
    interlock: Literal["open", "closed", "unknown"] | None = Field(description="null on a bench without one")
    state: Literal["ready", "transmitting", "disconnected", "recovering", "characterising"] = Field(
        description="of the bench; `ready` means that it takes requests, and says nothing of the match"
    )
    progress: Progress | None = Field(description="of the first characterisation")
    mode: Literal["auto", "manual"] = Field(description="manual after a hold, a code or bypass, until the next tune")
    frequency: float | None = Field(description="of the last tune")
    code: int | None = Field(description="null while characterising")
    values: dict[str, str]
    measuring: bool = Field(description="whether a tune, check or sweep is in hand, so that the radio has no antenna")
    path: str | None = Field(description="the RF path; null while measuring, or if it is not known")
    reading: Reading | None = Field(description="from the last tune or check")
    radio: Radio | None
    ptt_watched: bool = Field(description="false on a bench without a `rig`")
    connected: dict[str, bool]
    antenna: Antenna | None = Field(description="null while characterising")
    antennas: list[str] = Field(description="the selector's choices; empty without one")
    meter: Meter | None = Field(description="null on a bench with a VNA")
    memory_revision: int = Field(description="changes whenever `GET /api/memory` does")
    model_stale: bool
    suspect_bit: int | None
    warnings: list[str]
    relay_operations: dict[str, int] = Field(description="by channel, over all runs of the service in its folder")
    watch_cycles: int
    vswr_limit: float
    power: float | None
    generator: Load = Field(description="to which reflections are referred")
    tuner: dict[str, Any]
    model: dict[str, Any]
    bands: list[dict[str, Any]]
    simulated: bool
    simulation: dict[str, Any] | None
