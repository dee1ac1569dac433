"""The last reading through the tuner's code, and the frequencies for which it speaks."""

from dataclasses import dataclass

from labctl.rf import twoport
from labctl.rf.units import format_frequency
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.search.match import Match
from labctl.tuner.selection import TuningSettings

# A code chosen just under the heat limit reads a little over it now and then.
_HEAT_SLACK = 1.05
_LARGEST_UNCERTAINTY = 0.25


@dataclass(frozen=True)
class Evidence:
    code: int
    span: tuple[float, float]
    """The frequencies that were read: one, or a whole band."""
    verdict: Verdict
    faults: tuple[str, ...]
    """Why the code must not be transmitted through, as sentences."""
    excess_heat: float | None

    def distance(self, frequency: float) -> float:
        return max(self.span[0] - frequency, frequency - self.span[1], 0.0)


def excess_heat(match: Match, settings: TuningSettings) -> float | None:
    """The watts dissipated in the tuner, if they are over the limit."""
    heat = settings.heat_watts(match) or 0.0
    return heat if settings.max_heat is not None and heat > settings.max_heat * _HEAT_SLACK else None


def is_overloaded(match: Match) -> bool:
    return match.stress is not None and not match.stress.is_within_ratings


def faults_of(match: Match, verdict: Verdict, limit: float, settings: TuningSettings) -> tuple[str, ...]:
    """What a reading shows against its code, with `limit` for the VSWR."""
    at, vswr = f"at {format_frequency(match.frequency)}", verdict.vswr
    if not verdict.is_reliable:
        return (f"Interference {at} prevents a reading of the match.",)
    faults = []
    antenna = float(twoport.vswr(twoport.reflection(match.load, settings.generator)))
    if not antenna <= settings.max_antenna_vswr:
        faults.append(
            f"The antenna's VSWR {at} is beyond `tuning.max_antenna_vswr` ({settings.max_antenna_vswr:g}), "
            "so the feed line may be open or shorted."
        )
    if not vswr <= limit:
        figure = f"{vswr:.3g}" if vswr < 100 else "over 100"
        faults.append(f"The VSWR {at} is {figure}, and the limit is {settings.vswr:g}.")
    elif verdict.is_lossy:
        faults.append(f"The loss {at} is not safely within `tuning.max_loss` ({settings.max_loss:g} dB).")
    if excess_heat(match, settings):
        faults.append(f"The heat in the tuner {at} would be over `tuning.max_heat` ({settings.max_heat:g} W).")
    if (stress := match.stress) and stress.limited_by:
        if is_overloaded(match):
            faults.append(f"At `tuning.power` ({stress.power:g} W), {stress.limited_by} would be over its rating {at}.")
        elif (
            stress.uncertainty > _LARGEST_UNCERTAINTY
            and stress.power * (1 + stress.uncertainty) ** 2 > stress.safe_power
        ):
            faults.append(f"The circuit is too unsure {at} to show that the ratings are kept.")
    return tuple(faults)
