"""The checks that rest on the circuit in the tuner file."""

from dataclasses import replace

import numpy as np

from labctl.rf.arrays import Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis import parts
from labctl.tuner.diagnosis.data_checks import ASSUMED_NOISE
from labctl.tuner.diagnosis.findings import Notes
from labctl.tuner.diagnosis.intermittent import find_lapses, shown_rows, with_nominal, wrong_rows
from labctl.tuner.diagnosis.ladder import Ladder, natural_frequency
from labctl.tuner.diagnosis.ladder_fit import Fit, Sample, fit_ladder
from labctl.tuner.diagnosis.results import Finding, Unchecked
from labctl.tuner.diagnosis.sampling import Survey, power, spread
from labctl.tuner.diagnosis.wiring import Wiring, find_wiring
from labctl.tuner.readings import listed

_FITTED_ROWS, _WORST_ROWS = 400, 48
_SEARCHED_MATRICES, _FITTED_MATRICES = 1200, 4000
_BAND_RATIO = 6.0
# The rms error in S beyond which the ladder is not this tuner. One port's unknown load allows less.
_MISMATCH, _ONE_PORT_MISMATCH = 0.03, 0.002
# A row is out of line if it misses by more than this detuning would explain, taken within these rms errors in S.
_DETUNING, _LEAST_WILD, _SURELY_WILD = 1.04, 0.02, 0.2
_WILD_OVER_USUAL = 20
_LADDER_ENTRIES = np.array([0, 1, 1, 2])


def telling_points(tuner: Tuner, frequency: Reals, rows: int) -> Integers:
    """Some frequencies at which the parts show well and are still far from their own resonances."""
    positive = np.flatnonzero(frequency > 0)
    if tuner.opaque_names or not len(positive):
        return positive[:0]
    low = max(min(natural_frequency(tuner) / 2, frequency[-1] / _BAND_RATIO), frequency[positive[0]])
    first = min(np.searchsorted(frequency, low), max(len(frequency) - 3, positive[0]))
    band = np.arange(first, len(frequency))
    band = band[: max(int(np.sum(frequency[band] <= low * _BAND_RATIO)), 2)]
    return band[spread(len(band), min(_FITTED_MATRICES // min(rows, _FITTED_ROWS), 64))]


def _chosen_rows(tuner: Tuner, codes: Integers) -> Integers:
    """A random choice, with some rows of each state of each relay, however rare."""
    order = np.random.default_rng(0).permutation(len(codes))
    rare = [order[codes[order] >> bit & 1 == state][:4] for bit in range(tuner.bits) for state in (0, 1)]
    return np.unique(np.concatenate([order[:_FITTED_ROWS], *rare]))


def _report_wiring(wiring: Wiring, misfit: float, notes: Notes) -> None:
    fits = f"The tuner file's circuit fits the readings, to {misfit:.2g} rms in S, only with"
    if wiring.reversed:
        side = " A side relay that acts the wrong way would look the same." if notes.tuner.mode_mask("side") else ""
        evidence = f"{fits} port 1 at the antenna. Swap the cables, or check the order of the banks in the file.{side}"
        notes.findings.append(Finding("reversed_ports", "fault", "The ports are reversed.", evidence))
    for pair in sorted(wiring.swaps):
        evidence = f"{fits} each bit moving the other's relay. Check the wiring, and `bits` in the bench file."
        notes.blame("swapped", *pair, evidence=evidence)
    for bit in range(notes.tuner.bits):
        if wiring.inverted >> bit & 1 and notes.relays[bit].status != "stuck":
            notes.blame("inverted", bit, evidence=f"{fits} this relay acting as set while its bit is clear.")


def _judge_by_rows(fit: Fit, bit: int, commanded: Integers, rows: Integers, notes: Notes) -> None:
    """From the rows that show which way a relay was."""
    shown = shown_rows(fit, bit)
    actual = fit.sample.codes >> bit & 1
    failed = shown & (actual != commanded >> bit & 1)
    states = set(actual[shown].tolist())
    if not failed.any():
        if len(states) == 2:
            notes.works(bit)
    elif len(states) == 1:
        was, told = ("set", "clear") if 1 in states else ("clear", "set")
        evidence = (
            f"All {shown.sum()} rows that can show it read as if its bit were {was}; in {failed.sum()} it was {told}."
        )
        notes.blame("stuck", bit, evidence=evidence, state="in" if 1 in states else "out")
    else:
        evidence = (
            f"It was the wrong way in {failed.sum()} of the {shown.sum()} rows examined that can show it (row"
            f"{'s' * int(failed.sum() > 1)} {listed(rows[failed])}). Try a longer `settle`, or replace it."
        )
        notes.blame("intermittent", bit, evidence=evidence)


def _judge_stuck(fit: Fit, notes: Notes) -> Fit:
    """Names the banks' stuck relays, and fits again with them held, since a coil stuck in alters its neighbours."""
    held, x = Wiring(), fit.x.copy()
    for unknowns in fit.sample.ladder.banks:
        bits = [bit for bit in parts.stuck_bits(fit, unknowns) if notes.relays[bit].status != "stuck"]
        for bit, state in parts.stuck_states(fit, unknowns, bits).items() if bits else ():
            notes.blame("stuck", bit, evidence=parts.stuck_evidence(fit, notes.relays[bit], state), state=state)
            held, x[bit] = held.with_stuck(bit, state == "in"), 1.0
            x[unknowns.offset] -= (
                (state == "in") * unknowns.weights[bit - unknowns.field.shift] / unknowns.weights.max()
            )
    return fit_ladder(held.applied(fit.sample), x) if held.faults else fit


def _report_mismatch(misfit: float, is_one_port: bool, notes: Notes) -> None:
    if is_one_port:
        reason = "Parts are measured from one port only with 50 ohm on the other, and these readings do not fit that."
    else:
        evidence = (
            f"The nearest circuit of that kind misses by {misfit:.2g} rms in S. Check the kinds, order and values of "
            "the banks in the tuner file, the VNA's calibration and the relays' settling time."
        )
        summary = "The readings do not fit the circuit in the tuner file."
        notes.findings.append(Finding("circuit_mismatch", "warning", summary, evidence, size=misfit))
        reason = "The parts were not measured, since the tuner file's circuit does not fit."
    notes.unchecked.append(Unchecked("parts", reason))


def _report_wild_rows(fit: Fit, rows: Integers, codes: Integers, notes: Notes) -> None:
    # Strays that the ladder lacks detune it a little, which counts for much in a resonant row.
    detuned = replace(fit.sample, frequency=fit.sample.frequency * _DETUNING)
    allowed = np.clip(power(detuned.predict(fit.x) - fit.sample.predict(fit.x)), _LEAST_WILD**2, _SURELY_WILD**2)
    if (wild := fit.errors > np.maximum(allowed, _WILD_OVER_USUAL**2 * np.quantile(fit.errors, 0.9))).any():
        worst, plural = float(fit.errors[wild].max()) ** 0.5, "s" * int(wild.sum() > 1)
        evidence = (
            f"The circuit that fits the others misses row{plural} {listed(rows[wild])} (code{plural} "
            f"{listed(codes[wild])}) by up to {worst:.2g} rms in S, and no one relay explains it. A model "
            "would inherit the error. Check the connectors and the relays' settling time, and sweep again."
        )
        notes.findings.append(
            Finding("circuit_mismatch", "warning", "Some rows disagree with the others.", evidence, size=worst)
        )


def check_circuit(survey: Survey, points: Integers, notes: Notes) -> Fit | None:
    """Judges the relays on a ladder fitted at these of the survey's frequencies; None if no ladder fits."""
    tuner, ladder = notes.tuner, Ladder(notes.tuner)
    entries = _LADDER_ENTRIES[survey.entries]
    everything = Sample(
        ladder,
        survey.codes,
        survey.frequency[points],
        survey.s[:, points],
        entries,
        survey.noise,
        None if survey.load is None else survey.load[points],
    )
    rows = _chosen_rows(tuner, survey.codes)
    few = spread(len(points), max(_SEARCHED_MATRICES // len(rows), 3))
    wiring, fit = find_wiring(everything.part(rows, few))

    # A relay may have failed in one row of thousands.
    wired = wiring.applied(everything)
    if len(rows) < len(survey.codes):
        rows = np.union1d(rows, np.argsort(-wired.part(points=few).errors(fit.x))[:_WORST_ROWS])
    fit, lapsed = find_lapses(fit_ladder(wired.part(rows), fit.x))

    misfit, is_one_port = float(np.quantile(fit.errors, 0.8)) ** 0.5, len(entries) == 1
    if misfit > (_ONE_PORT_MISMATCH if is_one_port else _MISMATCH) + 2 * (survey.noise or ASSUMED_NOISE):
        _report_mismatch(misfit, is_one_port, notes)
        return None
    commanded = wiring.freed(-1).actual(survey.codes[rows])
    for bit in sorted({*lapsed, *range(ladder.part_count, tuner.bits)}):
        _judge_by_rows(fit, bit, commanded, survey.rows[rows], notes)
    for bit in notes.having("intermittent"):
        notes.lapsed_rows.update(survey.rows[wrong_rows(wired.part(points=few), fit.x, bit)].tolist())
    fit = _judge_stuck(fit, notes)
    _report_wiring(wiring, fit.usual**0.5, notes)
    _report_wild_rows(fit, survey.rows[rows], survey.codes[rows], notes)
    return fit


def expected_effect(fit: Fit, bit: int, codes: Integers) -> float:
    """The greatest mean square change in S that this relay, with its nominal part, would make to these codes."""
    ladder, modes = fit.sample.ladder, fit.sample.ladder.tuner.mode_field.mask
    if bit < ladder.part_count:
        codes = codes[np.isin(codes & modes, fit.sample.codes & modes)]
    sample, x = replace(fit.sample, codes=codes), with_nominal(ladder, fit.x, [bit])
    return float(power(sample.predict(x) - sample.flipped(bit).predict(x)).max(initial=0.0))
