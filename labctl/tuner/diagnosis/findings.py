"""Where the checks write down what they find."""

from dataclasses import replace
from typing import Literal

from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.results import Finding, Kind, Limits, Relay, Status, Unchecked, relays_of

_KINDS: dict[Status, Kind] = {
    "stuck": "stuck_relay",
    "swapped": "swapped_relays",
    "inverted": "inverted_relay",
    "intermittent": "intermittent_relay",
}


class Notes:
    def __init__(self, tuner: Tuner, limits: Limits) -> None:
        self.tuner = tuner
        self.limits = limits
        self.relays: list[Relay] = relays_of(tuner)
        self.findings: list[Finding] = []
        self.unchecked: list[Unchecked] = []
        self.lapsed_rows: set[int] = set()
        """The cube's rows in which an intermittent relay failed."""

    def having(self, status: Status) -> list[int]:
        return [relay.bit for relay in self.relays if relay.status == status]

    def works(self, bit: int) -> None:
        if self.relays[bit].status == "unchecked":
            self.relays[bit] = replace(self.relays[bit], status="works")

    def blame(self, status: Status, *bits: int, evidence: str, state: Literal["in", "out"] | None = None) -> None:
        for bit in bits:
            self.relays[bit] = replace(self.relays[bit], status=status)
        relays = tuple(self.relays[bit] for bit in bits)
        what: str = "wired the wrong way round" if status == "inverted" else status
        if state:
            what += f" {state}" if relays[0].bank_bit is not None else {"in": " on", "out": " off"}[state]
        summary = f"{' and '.join(relay.name for relay in relays)} {'are' if len(bits) > 1 else 'is'} {what}."
        if relays[0].bank_bit is None:
            summary = summary[0].upper() + summary[1:]
        self.findings.append(Finding(_KINDS[status], "fault", summary, evidence, relays, state))
