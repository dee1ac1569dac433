"""What a diagnosis holds."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from labctl.rf.quantities import PERCENT
from labctl.schema import Section
from labctl.tuner.description import UNITS, Quality, Tuner

Kind = Literal[
    "stuck_relay",
    "swapped_relays",
    "inverted_relay",
    "intermittent_relay",
    "reversed_ports",
    "part_value",
    "low_q",
    "non_passive",
    "non_reciprocal",
    "drift",
    "unrepeatable",
    "noisy",
    "invalid_data",
    "uncorrected",
    "circuit_mismatch",
]
Severity = Literal["fault", "warning"]
Status = Literal["works", "stuck", "swapped", "inverted", "intermittent", "unchecked"]
Health = Literal["healthy", "doubtful", "faulty", "unknown"]


def _fraction(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError("give a fraction above 0 and below 1; write a tenth as 0.1 or 10%")
    return value


Fraction = Annotated[float, PERCENT, AfterValidator(_fraction)]


class Limits(Section):
    """The limits of a diagnosis. Anything beyond one of them is a fault.

    Attributes:
        tolerance: Of each part's value, as a fraction of nominal.
        min_q: The least Q of every part.
        max_drift: From the start of the sweep to its end, rms in S.
        max_noise: Of one reading, rms in S.
    """

    tolerance: Fraction = Field(0.2, description="of each part's value, as a fraction of nominal")
    min_q: Quality | None = Field(None, description="of every part")
    max_drift: Fraction | None = Field(None, description="rms in S, from the start of the sweep to its end")
    max_noise: Fraction | None = Field(None, description="rms in S, of one reading")


@dataclass(frozen=True)
class Relay:
    """One bit of the code, and the part that it switches."""

    bit: int
    bank: str
    """The name of its bank, or of its mode."""
    bank_bit: int | None = None
    """Its place in the bank; None for a mode."""
    part: str | None = None
    """Such as "120 pF"; None for a mode or an opaque bank."""
    nominal: float | None = None
    unit: str | None = None
    status: Status = "unchecked"
    value: float | None = None
    uncertainty: float | None = None
    """Of the value, at about 95 % confidence."""
    nominal_q: float | None = None
    q: float | None = None
    q_low: float | None = None
    """Alone, it is a lower bound: noise hides the loss."""
    q_high: float | None = None
    frequency: float | None = None
    """Around which the value and Q were measured."""

    @property
    def name(self) -> str:
        if self.bank_bit is None:
            return f"the {self.bank} relay (code bit {self.bit})"
        details = [self.part] if self.part else []
        return f"{self.bank} bit {self.bank_bit} ({', '.join([*details, f'code bit {self.bit}'])})"


def relays_of(tuner: Tuner) -> list[Relay]:
    """Each relay as the tuner file has it, in order of bit."""
    relays: list[Relay] = []
    for bank in tuner.banks:
        alone = bank.model_copy(update={"fixed": None})
        for place in range(bank.width):
            part, nominal = (alone.describe(1 << place), bank.values[place]) if bank.values else (None, None)
            relays.append(Relay(len(relays), bank.name, place, part, nominal, UNITS.get(bank.kind), nominal_q=bank.q))
    return relays + [Relay(bit, mode.name) for bit, mode in enumerate(tuner.modes, len(relays))]


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a tuner or its readings.

    Attributes:
        kind: Such as "stuck_relay" or "part_value".
        severity: "fault" or "warning".
        summary: One sentence.
        evidence: What the readings show, and what to do.
        relays: The relays concerned.
        state: Of a stuck relay, if known. "in" acts as if its bit were always set.
        size: The figure that the evidence rests on.
    """

    kind: Kind
    severity: Severity
    summary: str
    evidence: str
    relays: tuple[Relay, ...] = ()
    state: Literal["in", "out"] | None = None
    size: float | None = None

    @property
    def bits(self) -> tuple[int, ...]:
        """The code bits of the relays concerned."""
        return tuple(relay.bit for relay in self.relays)

    def as_dict(self) -> dict[str, Any]:
        """Return the finding, ready for JSON."""
        named = [{key: getattr(relay, key) for key in ("bit", "bank", "bank_bit", "part")} for relay in self.relays]
        return asdict(self) | {"bits": list(self.bits), "relays": named}


@dataclass(frozen=True)
class Unchecked:
    """A check that these readings do not allow."""

    check: Literal["rows", "relays", "parts", "q", "ports", "passivity", "reciprocity", "drift", "noise"]
    reason: str
    bits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Diagnosis:
    """The result of `diagnose`.

    Attributes:
        tuner: The tuner's name.
        findings: What is wrong, faults first.
        relays: For each bit, the relay's status and its part's measured value (SI units) and Q.
        unchecked: The checks that these readings do not allow, each with its reason.
        limits: The limits that were applied.
        rows: The number of rows examined.
        noise: Of one reading, rms in S.
        drift: From the start of the sweep to its end, rms in S.
        misfit: The rms error in S of the circuit that the parts' values come from.
    """

    tuner: str
    findings: tuple[Finding, ...]
    relays: tuple[Relay, ...]
    unchecked: tuple[Unchecked, ...]
    limits: Limits
    rows: int
    noise: float | None = None
    drift: float | None = None
    misfit: float | None = None

    def __repr__(self) -> str:
        return f"<diagnosis of {self.tuner}. {self.summary}>"

    @property
    def health(self) -> Health:
        """One of "healthy", "doubtful", "faulty", or "unknown" if some relay could not be checked."""
        if self.findings:
            return "faulty" if self.findings[0].severity == "fault" else "doubtful"
        return "unknown" if any(relay.status == "unchecked" for relay in self.relays) else "healthy"

    @property
    def summary(self) -> str:
        """The verdict in one sentence."""
        working = sum(relay.status == "works" for relay in self.relays)
        if self.health == "healthy":
            measured = all(relay.value is not None for relay in self.relays if relay.bank_bit is not None)
            parts = ", and no part is out of tolerance" if measured else ""
            return f"Healthy: all {working} relays work{parts}."
        if self.health == "unknown":
            return f"No fault found, but only {working} of {len(self.relays)} relays could be checked."
        severities = [finding.severity for finding in self.findings]
        counts = [f"{n} {name}{'s' * (n > 1)}" for name in ("fault", "warning") if (n := severities.count(name))]
        return f"{self.health.title()}: {' and '.join(counts)}; {working} of {len(self.relays)} relays seen to work."

    def as_dict(self) -> dict[str, Any]:
        """Return the keys that `labctl diagnose --json` prints."""
        return asdict(self) | {
            "health": self.health,
            "summary": self.summary,
            "findings": [finding.as_dict() for finding in self.findings],
            "limits": self.limits.model_dump(),
        }
