"""Checks of the measurement itself, which need no circuit: passivity, reciprocity, noise and drift."""

import numpy as np

from labctl.rf.arrays import Integers, Reals
from labctl.rf.units import format_frequency
from labctl.tuner.diagnosis.findings import Notes
from labctl.tuner.diagnosis.results import Finding, Severity, Unchecked
from labctl.tuner.diagnosis.sampling import Survey, power, spread
from labctl.tuner.readings import listed

ASSUMED_NOISE = 0.003
"""Where the readings do not show their own."""

# In S: what a good calibration leaves, and what no working one does.
_SLIGHT, _GROSS = 0.003, 0.02
_SLIGHT_DRIFT = 0.002
_MOST_REPEATS, _MOST_GROUPS = 128, 256


def _excess(survey: Survey, sizes: Reals, noise: float) -> tuple[float, Severity, str] | None:
    """The worst size, if some row is beyond noise at one frequency by far, or at a tenth of them at all."""
    beyond = (sizes[:, 0] > _SLIGHT + 10 * noise) | (sizes[:, 1] > _SLIGHT + 4 * noise)
    if not beyond.any():
        return None
    worst = int(np.argmax(np.where(beyond, sizes[:, 0], -np.inf)))
    where = (
        f"at {format_frequency(float(f'{sizes[worst, 2]:.4g}'))} on code {survey.codes[worst]}. "
        f"{beyond.sum()} of {len(beyond)} rows are beyond what noise explains."
    )
    return float(sizes[worst, 0]), "fault" if sizes[worst, 0] > _GROSS else "warning", where


def check_passivity(survey: Survey, notes: Notes) -> None:
    if len(survey.entries) < 4:
        notes.unchecked.append(Unchecked("passivity", "Passivity was checked only for power sent into port 1."))
    if found := _excess(survey, survey.gain - [1, 1, 0], survey.noise or ASSUMED_NOISE):
        size, severity, where = found
        evidence = f"Up to {100 * ((1 + size) ** 2 - 1):.1f} % more power comes out than goes in, {where}"
        summary = "The readings are not passive."
        notes.findings.append(Finding("non_passive", severity, summary, f"{evidence} Calibrate the VNA.", size=size))


def check_reciprocity(survey: Survey, notes: Notes) -> None:
    if len(survey.entries) < 4:
        notes.unchecked.append(Unchecked("reciprocity", "Reciprocity needs S12, which was not measured."))
    elif not survey.asymmetry[:, 0].any():
        notes.unchecked.append(Unchecked("reciprocity", "S12 is an exact copy of S21, so reciprocity says nothing."))
    elif found := _excess(survey, survey.asymmetry, 2**0.5 * (survey.noise or ASSUMED_NOISE)):
        size, severity, where = found
        evidence = f"S21 and S12 differ by up to {size:.2g}, {where} Check the cables, and calibrate the VNA."
        notes.findings.append(
            Finding("non_reciprocal", severity, "The readings are not reciprocal.", evidence, size=size)
        )


def check_noise(survey: Survey, notes: Notes) -> None:
    limit = notes.limits.max_noise
    if survey.noise is None:
        reason = f"The noise is unknown, and taken as {ASSUMED_NOISE}: no code was read twice, and points are few."
        notes.unchecked.append(Unchecked("noise", reason))
    elif limit and survey.noise > limit:
        evidence = f"One reading scatters by {survey.noise:.2g} rms in S, and the limit is {limit:g}."
        advice = "Narrow the IF bandwidth, or raise the power."
        notes.findings.append(
            Finding("noisy", "fault", "The readings are noisy.", f"{evidence} {advice}", size=survey.noise)
        )


def _strays(survey: Survey, group: Integers, jump: float) -> Integers:
    """Of one code's readings, those that jump away from an earlier one which a later one returns to."""
    s = survey.s[group]
    apart = np.array([power(s - reading) for reading in s])
    strays, last = [], 0
    for i in range(1, len(group) - 1):
        returns = apart[last, i + 1 :] < np.minimum(apart[last, i], apart[i, i + 1 :]) / 9
        if apart[last, i] > jump and returns.any():
            strays.append(i)
        else:
            last = i
    return group[strays]


def _name_lapses(survey: Survey, group: Integers, jump: float, notes: Notes) -> dict[int, list[int]]:
    """By bit, the readings that differ from their code's others and equal those of a code one bit away."""
    lapses: dict[int, list[int]] = {}
    s = survey.s[group]
    if power(s - s[0]).max() <= jump:
        return lapses
    for bit in range(notes.tuner.bits):
        if len(neighbours := np.flatnonzero(survey.codes == survey.codes[group[0]] ^ 1 << bit)):
            apart = power(s - survey.s[neighbours[0]])
            alike = apart < jump / 4
            if alike.any() and np.median(apart) > 2 * jump:
                lapses[bit] = survey.rows[group[alike]].tolist()
    return lapses if len(lapses) == 1 else {}


def check_repeats(survey: Survey, notes: Notes) -> float | None:
    """Compares the readings of each repeated code, and returns the drift."""
    noise = survey.noise or ASSUMED_NOISE
    jump = max(16 * noise**2, _SLIGHT_DRIFT**2)
    strays: list[int] = []
    changes: list[tuple[float, Integers]] = []
    for repeats in survey.repeats[:_MOST_GROUPS]:
        group = repeats[spread(len(repeats), _MOST_REPEATS)]
        for bit, rows in _name_lapses(survey, group, jump, notes).items():
            notes.lapsed_rows.update(rows)
            if notes.relays[bit].status in ("works", "unchecked"):
                code = int(survey.codes[group[0]])
                evidence = f"Code {code} read as code {code ^ 1 << bit} does in rows {listed(rows)}, and not in others."
                notes.blame("intermittent", bit, evidence=evidence)
        group = group[~np.isin(survey.rows[group], list(notes.lapsed_rows))]
        stray = _strays(survey, group, jump)
        strays += survey.rows[stray].tolist()
        group = group[~np.isin(group, stray)]
        if len(group) > 1 and group[-1] - group[0] >= len(survey.rows) / 8:
            ends = max(len(group) // 8, 1)
            change = power(survey.s[group[-ends:]].mean(axis=0) - survey.s[group[:ends]].mean(axis=0))
            chance = 2 * noise**2 / ends * (1 + 5 / survey.s[0].size ** 0.5)
            changes.append((max(float(change) - chance, 0.0) ** 0.5, group))
    if strays:
        evidence = (
            f"Rows {listed(sorted(strays))} differ from earlier and later readings of the same code, and no one "
            "relay explains it. Worn relay contacts are a likely cause. Also check the connectors and the "
            "relays' settling time."
        )
        notes.findings.append(Finding("unrepeatable", "warning", "Some readings do not repeat.", evidence))
    if not changes:
        reason = "Drift shows only if a code is read again much later, as in the minimal plan."
        notes.unchecked.append(Unchecked("drift", reason))
        return None
    drift, group = max(changes, key=lambda change: change[0])
    limit = notes.limits.max_drift
    if drift > (limit or max(_SLIGHT_DRIFT, 1.5 * noise)):
        evidence = (
            f"Code {survey.codes[group[0]]} changed by {drift:.2g} rms in S from row {survey.rows[group[0]]} to row "
            f"{survey.rows[group[-1]]}; {f'the limit is {limit:g}' if limit else f'the noise is {noise:.2g}'}. "
            "Likely causes are worn relay contacts, a VNA that is still warming up, and cables that moved."
        )
        severity: Severity = "fault" if limit else "warning"
        notes.findings.append(
            Finding("drift", severity, "The readings drifted during the sweep.", evidence, size=drift)
        )
    return drift
