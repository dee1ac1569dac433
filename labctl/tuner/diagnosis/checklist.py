"""Runs every check that a cube allows."""

from functools import partial

import numpy as np

from labctl.tuner.diagnosis import circuit_checks, data_checks
from labctl.tuner.diagnosis.findings import Notes
from labctl.tuner.diagnosis.ladder_fit import Fit
from labctl.tuner.diagnosis.pairs import check_pairs, check_stuck_bypass
from labctl.tuner.diagnosis.parts import measure_parts
from labctl.tuner.diagnosis.results import Diagnosis, Finding, Limits, Unchecked
from labctl.tuner.diagnosis.sampling import Survey, examined_rows, spread, survey
from labctl.tuner.readings import Rows, listed, why_uncorrected

_POINTS_ACROSS_THE_SWEEP = 16


def _note_rows(source: Rows, examined: int, notes: Notes) -> None:
    done, rows = int(source.done.sum()), len(source.done)
    if done < rows:
        notes.unchecked.append(Unchecked("rows", f"The sweep is unfinished: {done} of {rows} rows."))
    if examined < done:
        notes.unchecked.append(
            Unchecked("rows", f"Only {examined} of the {done} rows, drawn at random, were examined.")
        )


def _check_parts(fit: Fit, notes: Notes) -> None:
    miscalibrated = any(finding.kind in ("non_passive", "non_reciprocal") for finding in notes.findings)
    measure_parts(fit, notes, with_q=not miscalibrated)
    if miscalibrated:
        notes.unchecked.append(Unchecked("q", "Q was not measured: it needs passive and reciprocal readings."))
    elif least := notes.limits.min_q:
        measured = [relay for relay in notes.relays if relay.value is not None]
        if bits := [r.bit for r in measured if (r.q_low or 0) < least <= (r.q_high or np.inf)]:
            reason = f"Noise hides whether Q is over {least:g} for code bits {listed(bits, 32)}."
            notes.unchecked.append(Unchecked("q", reason, tuple(bits)))


def _note_no_circuit(found: Survey, notes: Notes) -> None:
    if opaque := notes.tuner.opaque_names:
        reason = f"The parts were not measured, since {opaque[0]!r} is opaque; describe it in the tuner file."
        notes.unchecked.append(Unchecked("parts", reason))
    seen = "an intermittent relay shows only on a repeated code" if found.repeats else "nor can an intermittent relay"
    reason = f"Without a fitted circuit, reversed ports and swapped relays cannot be seen; {seen}."
    notes.unchecked.append(Unchecked("ports", reason))


def diagnose_rows(source: Rows, limits: Limits | None = None) -> Diagnosis:
    notes = Notes(source.tuner, limits or Limits())
    rows = examined_rows(source.done)
    _note_rows(source, len(rows), notes)
    if why := why_uncorrected(source):
        evidence = f"The VNA's own errors may be mistaken for the tuner's, since {why}. Calibrate, and measure again."
        notes.findings.append(Finding("uncorrected", "warning", "The readings are not fully corrected.", evidence))
    found = fit = drift = None
    if len(rows):
        telling = circuit_checks.telling_points(source.tuner, source.frequency, len(rows))
        kept = np.union1d(telling, spread(len(source.frequency), _POINTS_ACROSS_THE_SWEEP))
        found = survey(source, rows, kept)
        if len(found.invalid):
            evidence = f"Rows {listed(found.invalid)} are blank or not numbers, and were left out."
            notes.findings.append(Finding("invalid_data", "fault", "Some rows hold no reading.", evidence))
    if found and len(found.rows):
        is_bypassed = check_stuck_bypass(found, notes)
        if len(telling) and not is_bypassed:
            fit = circuit_checks.check_circuit(found, np.searchsorted(kept, telling), notes)
        data_checks.check_passivity(found, notes)
        data_checks.check_reciprocity(found, notes)
        data_checks.check_noise(found, notes)
        drift = data_checks.check_repeats(found, notes)
        if fit:
            _check_parts(fit, notes)
            check_pairs(found, notes, drift or 0.0, partial(circuit_checks.expected_effect, fit))
        elif not is_bypassed:
            _note_no_circuit(found, notes)
            check_pairs(found, notes, drift or 0.0, None)
    return Diagnosis(
        source.tuner.name,
        tuple(sorted(notes.findings, key=lambda finding: finding.severity)),
        tuple(notes.relays),
        tuple(notes.unchecked),
        notes.limits,
        rows=len(found.rows) if found else 0,
        noise=found.noise if found else None,
        drift=drift,
        misfit=float(np.median(fit.errors)) ** 0.5 if fit else None,
    )
