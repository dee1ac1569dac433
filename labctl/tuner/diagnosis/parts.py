"""Reads the parts' values, their Q and the stuck relays from a fitted ladder."""

import math
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np

from labctl.rf.units import format_frequency, format_quantity
from labctl.tuner.diagnosis.findings import Notes
from labctl.tuner.diagnosis.ladder import LOSS_SCALE, BankUnknowns
from labctl.tuner.diagnosis.ladder_fit import Fit
from labctl.tuner.diagnosis.results import Finding, Relay

# Standard deviations of what a bank holds with no bit set, and of the capacitance across an open contact.
_BACKGROUND = {"F": 3e-12, "H": 20e-9, "m": 0.05}
_OPEN_CONTACT = 0.4e-12
_LEAST_SIGMA = 0.002
_PART_SIGMA = 0.08
_MOST_STATES_TRIED = 10
_POOR_Q = 15.0
# A loss this small is lost in the errors of any calibration.
_LEAST_LOSS_SIGMA = 1e-4


def stuck_bits(fit: Fit, unknowns: BankUnknowns) -> list[int]:
    """The relays of a bank that switch next to nothing."""
    bits = range(unknowns.field.shift, unknowns.field.shift + unknowns.field.width)
    return [bit for bit in bits if abs(fit.x[bit]) < min(0.1 + 3 * fit.sigma[bit], 0.7 - 4 * fit.sigma[bit])]


def stuck_states(fit: Fit, unknowns: BankUnknowns, bits: list[int]) -> dict[int, Literal["in", "out"] | None]:
    """A part that is stuck in is still there with no bit set, which tells if strays could not account for it."""
    bank, largest = unknowns.bank, unknowns.weights.max()
    weights = unknowns.weights[np.array(bits) - unknowns.field.shift]
    fixed = (bank.fixed or 0.0) ** (-1 if bank.kind == "bypassed_c" and bank.fixed else 1)
    unit = "m" if bank.kind == "line" else "H" if bank.kind.endswith("l") else "F"
    floor = 0.03 * largest if bank.kind == "bypassed_c" else _BACKGROUND[unit]
    sigma = math.hypot(fit.sigma[unknowns.offset] * largest, floor, _PART_SIGMA * fixed)
    held = fit.x[unknowns.offset] * largest
    if bank.kind in ("shunt_c", "series_c"):
        held -= bank.width * (fit.sample.ladder.tuner.relay.capacitance or _OPEN_CONTACT)
    if not (bank.stray or bank.lead) and bank.kind != "bypassed_c":
        held -= floor  # A file with no strays understates them.
    if len(bits) > _MOST_STATES_TRIED:
        return dict.fromkeys(bits)
    states = np.array(list(product((0, 1), repeat=len(bits))))
    surprise = (held - states @ weights) ** 2 / (sigma**2 + states @ (_PART_SIGMA * weights) ** 2)
    likely = states[surprise < min(surprise.min() + 7, 25)]
    return {
        bit: None if len(set(column)) != 1 else "in" if column[0] else "out"
        for bit, column in zip(bits, likely.T, strict=True)
    }


def stuck_evidence(fit: Fit, relay: Relay, state: str | None) -> str:
    share = f"{100 * abs(fit.x[relay.bit]):.0f} ± {max(200 * fit.sigma[relay.bit], 1):.0f} %"
    return (
        f"Moving it switches {share} of its {relay.part}. "
        + {
            "in": "The part is still in circuit while the bit is clear.",
            "out": "The part is never in circuit: the relay, its drive or the part itself has failed.",
            None: "The strays hide whether the part is always in circuit or never.",
        }[state]
    )


def _measured(fit: Fit, relay: Relay, with_q: bool) -> Relay:
    ladder = fit.sample.ladder
    unknowns = ladder.bank_of(relay.bit)
    ratio, nominal = float(fit.x[relay.bit]), relay.nominal or 0.0
    # The shorted neighbours of a coupled coil take a little of its inductance, and add their own loss.
    shared = ladder.coupling(unknowns, fit.x) ** 2
    sigma = math.hypot(fit.sigma[relay.bit], _LEAST_SIGMA, 1.2 * shared)
    value = nominal / ratio if unknowns.bank.kind == "bypassed_c" else nominal * ratio
    uncertainty = 2 * sigma * value / ratio
    if unknowns.bank.kind in ("shunt_c", "series_c"):
        # The open contact left this much in series with the part.
        contact = ladder.tuner.relay.capacitance
        value += contact * value / (value + contact / 2)
        uncertainty = math.hypot(uncertainty, contact / 4 if contact else 2 * _OPEN_CONTACT)
    relay = replace(relay, value=value, uncertainty=uncertainty, frequency=float(f"{fit.centres[relay.bit]:.2g}"))
    loss = float(fit.x[ladder.part_count + relay.bit]) * LOSS_SCALE / ratio
    doubt = 2 * math.hypot(
        fit.sigma[ladder.part_count + relay.bit] * LOSS_SCALE / ratio, (0.03 + 3 * shared) * loss, _LEAST_LOSS_SIGMA
    )
    if not with_q or loss < -2 * doubt:
        return relay
    if loss > 2 * doubt:
        return replace(relay, q=1 / loss, q_low=1 / (loss + doubt), q_high=1 / (loss - doubt))
    bound = 1 / (max(loss, 0.0) + 1.5 * doubt)
    return replace(relay, q_low=bound) if bound >= 5 else relay


def _check_limits(relay: Relay, notes: Notes) -> None:
    if relay.value is None or relay.uncertainty is None or relay.nominal is None:
        return
    limits, unit, at = notes.limits, relay.unit or "", format_frequency(relay.frequency or 0)
    off = relay.value / relay.nominal - 1
    if abs(off) - 1.5 * relay.uncertainty / relay.nominal > limits.tolerance:
        evidence = (
            f"It measures {format_quantity(relay.value, unit, 3)} ± {format_quantity(relay.uncertainty, unit, 2)} "
            f"around {at}, and the tolerance is {100 * limits.tolerance:g} %."
        )
        summary = f"{relay.name} is {100 * abs(off):.0f} % too {'large' if off > 0 else 'small'}."
        notes.findings.append(Finding("part_value", "fault", summary, evidence, (relay,), size=off))
    least = limits.min_q or (relay.nominal_q / 4 if relay.nominal_q else _POOR_Q)
    if relay.q and relay.q_high and relay.q_high < least:
        evidence = (
            f"Its Q is {relay.q:.3g}, and at most {relay.q_high:.3g}, around {at}; it should be over {least:g}. "
            "Look for a burnt contact, a poor joint or a damaged part."
        )
        severity: Literal["fault", "warning"] = "fault" if limits.min_q else "warning"
        notes.findings.append(Finding("low_q", severity, f"{relay.name} is lossy.", evidence, (relay,), size=relay.q))


def measure_parts(fit: Fit, notes: Notes, with_q: bool) -> None:
    for bit in range(fit.sample.ladder.part_count):
        ratio, sigma = fit.x[bit], fit.sigma[bit]
        if notes.relays[bit].status != "stuck" and sigma < 0.25 and ratio > 4 * sigma:
            notes.works(bit)
            notes.relays[bit] = _measured(fit, notes.relays[bit], with_q)
            _check_limits(notes.relays[bit], notes)
