"""The checks of a self-test in their order. Each allows for what those before it found, so one fault gets one name."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labctl.bench.bench import Bench
from labctl.config.bench_file import BenchFile
from labctl.errors import BenchError, LabctlError
from labctl.io.self_test_file import Check, Verdict
from labctl.procedures.self_test import timing_checks
from labctl.procedures.self_test.controls import Controls
from labctl.procedures.self_test.expectation import Expectation
from labctl.procedures.self_test.relay_checks import Finding, RfChecks, read_back
from labctl.procedures.self_test.tape import Tape
from labctl.rf.arrays import Complexes
from labctl.rf.paths import REVERSED, THROUGH, TUNER
from labctl.tuner.description import Tuner
from labctl_drivers.interfaces import Sweep

_POINTS = 21  # keeps the trace small enough to mail
_PORT_CODES = 12
_MOST_UNKNOWN_BITS = 4
_BETTER_FIT = 2.0
# Relative differences of the two transmissions. Raw data includes the mismatch of the VNA's ports.
_CORRECTED_LIMIT, _RAW_LIMIT = 0.05, 0.2


def _milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:g} ms"


class Results:
    """Every check is "not checked" until it has been made."""

    def __init__(self, tuner: Tuner, wiring: BenchFile) -> None:
        bits = (*wiring.bits[: tuner.bits], *wiring.antenna_bits)
        self.channels = [*(bit.channel for bit in bits), *wiring.path_channels]
        names = ["instruments", "frequencies", "IF bandwidth", "power", "tuner seen", "fresh sweep", "settling"]
        names += ["port order", "reciprocity"]
        names += [f"relay {channel} {how}" for channel in self.channels for how in ("read-back", "RF")]
        self._found: dict[str, Finding | None] = dict.fromkeys([*names, "completed"])
        self.why_unchecked = "The self-test ended before this check."
        self.settling_time: float | None = None
        self.identities: dict[str, str] = {}
        if wiring.interlock:
            self.note("interlock", "not checked", "A self-test never closes the interlock.")

    def note(self, name: str, verdict: Verdict, detail: str) -> None:
        self._found[name] = verdict, detail

    def note_relays(self, how: str, findings: Mapping[str, Finding]) -> None:
        for channel, finding in findings.items():
            self.note(f"relay {channel} {how}", *finding)

    def verdict(self, name: str) -> Verdict:
        return found[0] if (found := self._found[name]) else "not checked"

    @property
    def checks(self) -> tuple[Check, ...]:
        found = {name: each or ("not checked", self.why_unchecked) for name, each in self._found.items()}
        return tuple(Check(name=name, verdict=verdict, detail=detail) for name, (verdict, detail) in found.items())


class CheckSequence:
    def __init__(self, bench: Bench, sweep: Sweep, tape: Tape, results: Results) -> None:
        self._bench, self._results = bench, results
        self._controls = Controls(bench, tape.sleep)
        self._path = next((path for path in (TUNER, THROUGH) if path in bench.switch.paths), None)
        start = min(sweep.start, 0.9 * sweep.stop)
        has_two = self._path == TUNER and not bench.vna.driver.one_port_only
        self._sweep = replace(sweep, start=start, points=_POINTS, ports=2 if has_two else 1)

    def run(self) -> None:
        """Afterwards the bits are as they were found, if the switch unit and the radio allow that."""
        bench, controls = self._bench, self._controls
        bench.require_receiving()
        bench.switch.set_interlock(False)
        channels = [bit.channel for bit in (*controls.bits, *bench.wiring.antenna_bits)]
        found = dict(zip(channels, bench.switch.guard.read(channels), strict=True))
        try:
            if not bench.switch.is_routed:
                bench.switch.set_path(TUNER)
            self._results.note_relays("read-back", read_back(controls))
            self._check_settings()
            self._check_in_rf()
        finally:
            with suppress(LabctlError):
                controls.drive(found)

    def _check_settings(self) -> None:
        """With two sweeps, so that settings that were there already prove nothing."""
        vna, note, last = self._bench.vna, self._results.note, self._sweep
        first = replace(last, start=(last.start + last.stop) / 2, points=11)
        for sweep in (first, last):
            state = vna.configure(sweep, raw=True)
            asked = np.linspace(sweep.start, sweep.stop, sweep.points)
            # Some instruments step in whole hertz.
            is_right = state.frequency.shape == asked.shape and np.allclose(state.frequency, asked, 0, sweep.points)
            if not is_right or vna.read_raw().shape != (sweep.points, sweep.ports, sweep.ports):
                note("frequencies", "failed", "The VNA reports or measures other points than those that were set.")
                raise BenchError("the VNA's sweeps cannot be used for the other checks")
        note("frequencies", "passed", "For two different sweeps, the driver reports the points that were set.")
        for name, wanted, actual, unit, slack in (
            ("IF bandwidth", last.if_bandwidth, state.if_bandwidth, "Hz", last.if_bandwidth),
            ("power", last.power, state.power, "dBm", 1.0),
        ):
            if actual is None:
                note(name, "not checked", "This VNA does not report it.")
            else:
                verdict: Verdict = "passed" if abs(actual - wanted) < slack else "failed"
                note(name, verdict, f"{wanted:g} {unit} was set, and it reads back as {actual:g} {unit}.")

    def _select_tuner(self) -> bool:
        return self._path is not None and (not self._bench.switch.is_routed or self._controls.set_path(self._path))

    def _check_in_rf(self) -> None:
        bench, controls, results = self._bench, self._controls, self._results
        forward_only = bench.vna.driver.forward_only
        expectation = Expectation(
            bench.tuner, bench.vna.state.frequency, ports=self._sweep.ports, forward_only=forward_only
        )
        base, is_selected = bench.tuner.base_code, self._select_tuner()
        opposite = (base ^ (1 << bench.tuner.mode_field.shift) - 1) if is_selected else base
        contrast = timing_checks.find_contrast(controls, base, opposite) if is_selected else None
        rf = RfChecks(controls, expectation, contrast.long_wait if contrast else max(0.3, controls.wait))
        if contrast:
            results.note("tuner seen", "passed", f"The readings on the path {self._path} follow the relays.")
            self._check_timing(contrast)
            results.note_relays("RF", rf.bits())
            self._check_port_order(expectation, rf.silent_bits)
        order = results.verdict("port order")
        controls.set_code(expectation.asymmetric(1)[0])
        is_frozen = is_selected and not contrast and not controls.noise and not bench.vna.correction.simulated
        # With its ports swapped, a forward-only VNA sees nothing of the one-port paths.
        is_blind = is_frozen or (forward_only and order == "failed")
        paths = {} if is_blind else rf.paths(tells_ends_apart=order != "not checked")
        results.note_relays("RF", paths)
        if rf.slow and results.verdict("settling") == "passed":
            results.settling_time = None
            results.note("settling", "failed", f"`settle` is too short for {', '.join(rf.slow)}, which moved late.")
        if contrast:
            self._check_reciprocity()
            results.why_unchecked = "No two readings on this bench isolate this relay."
            return
        results.why_unchecked = "The VNA does not see the tuner."
        if is_frozen:
            results.note("fresh sweep", "failed", "Stale sweep: every sweep has exactly the same data.")
        elif self._path is None:
            results.why_unchecked = "The bench has neither a `tuner` nor a `through` path."
        elif is_selected and all(verdict != "failed" for verdict, _ in paths.values()):
            advice = "Check the cables, the path relays, the supply of the coils, and any bypass relay."
            results.note("tuner seen", "failed", f"The readings do not follow the tuner's relays. {advice}")

    def _check_timing(self, contrast: timing_checks.Contrast) -> None:
        controls, results, settle = self._controls, self._results, self._bench.wiring.settle
        if not timing_checks.is_fresh(controls, contrast):
            waited = _milliseconds(contrast.long_wait)
            detail = f"Stale sweep: {waited} after a change, the first sweep does not show it and a later one does."
            results.note("fresh sweep", "failed", f"{detail} Switch off any averaging of sweeps on the VNA.")
            results.note("settling", "not checked", "It cannot be timed with stale sweeps.")
            controls.wait = max(settle, contrast.long_wait / 2)
            return
        results.note("fresh sweep", "passed", "The first sweep after each change shows that change.")
        controls.may_be_stale = False
        results.settling_time = needed = timing_checks.settling_time(controls, contrast)
        controls.wait = contrast.long_wait if needed is None else max(settle, 1.5 * needed + 0.002)
        if needed is None:
            results.note("settling", "failed", "The readings do not repeat after any wait; look for a bad contact.")
            return
        detail = f"The relays need a wait of {_milliseconds(needed)}, and `settle` is {_milliseconds(settle)}."
        if needed <= settle:
            results.note("settling", "passed", detail)
        else:
            advice = f"Set it to {_milliseconds(1.5 * needed)} or more."
            results.note("settling", "failed", f"`settle` is too short. {detail} {advice}")

    def _check_port_order(self, expectation: Expectation, silent_bits: list[int]) -> None:
        controls, note = self._controls, self._results.note
        if self._path != TUNER or not expectation.is_known:
            return note("port order", "not checked", "This needs the `tuner` path, and a tuner file with its parts.")
        if len(silent_bits) > _MOST_UNKNOWN_BITS:
            return note("port order", "not checked", "Too many relays were not seen to operate.")
        codes, s11 = list(dict.fromkeys(map(controls.reachable, expectation.asymmetric(_PORT_CODES)))), []
        for code in codes:
            controls.set_code(code)
            s11.append(controls.look()[:, 0, 0])
        straight, swapped = expectation.misfits(codes, np.array(s11), silent_bits)
        fits = f"S11 fits the transmitter side to {straight:.2g} rms, and the antenna side to {swapped:.2g}."
        if swapped > _BETTER_FIT * straight + 0.01:
            return note("port order", "passed", fits)
        if straight > _BETTER_FIT * swapped + 0.01:
            side = ", or whether the side bit needs `invert`" if self._bench.tuner.mode_mask("side") else ""
            advice = f"Check the cables, and the order of the banks in the tuner file{side}."
            return note("port order", "failed", f"Swapped ports: {fits} {advice}")
        return note("port order", "not checked", f"The two ends cannot be told apart: {fits}")

    def _check_reciprocity(self) -> None:
        bench, controls, note = self._bench, self._controls, self._results.note
        if bench.vna.driver.one_port_only:
            return note("reciprocity", "not checked", "This analyser has one port.")
        if self._path != TUNER or not self._select_tuner():
            return note("reciprocity", "not checked", "This needs the `tuner` path.")
        controls.set_code(bench.tuner.base_code)
        s = controls.look()
        forward = s[:, 1, 0]
        if bench.vna.state.corrected and not bench.vna.driver.forward_only:
            backward, limit, what = s[:, 0, 1], _CORRECTED_LIMIT, "S21 and S12"
        elif any(self._results.verdict(f"relay {each} RF") == "failed" for each in self._reversing_channels()):
            return note("reciprocity", "not checked", "A dead path relay keeps the tuner from being turned round.")
        elif (turned := self._turned_round()) is None:
            return note("reciprocity", "not checked", "The tuner could not be turned round; that may need a terminal.")
        else:  # One receiver reads both, so its gain cancels. The cables may differ in length.
            forward, backward = np.abs(forward), np.abs(turned[:, 1, 0])
            limit, what = _RAW_LIMIT, "|S21| before and after the tuner was turned round"
        size = np.maximum(np.abs(forward), np.abs(backward))
        best = np.argsort(size)[-_POINTS // 3 :]
        level = float(np.median(size[best]))
        if level < max(0.3, 10 * controls.noise):
            return note("reciprocity", "not checked", f"The transmission of {level:.2g} is too small or too noisy.")
        difference = float(np.median(np.abs(forward - backward)[best])) / level
        limit += 2 * controls.noise / level
        detail = f"{what} differ by {difference:.1%}, and the limit is {limit:.1%}."
        if difference <= limit:
            return note("reciprocity", "passed", detail)
        return note("reciprocity", "failed", f"{detail} Check the connectors and the VNA's calibration.")

    def _reversing_channels(self) -> tuple[str, ...]:
        return self._bench.wiring.paths.get(REVERSED, ())

    def _turned_round(self) -> Complexes | None:
        bench, controls = self._bench, self._controls
        if REVERSED in bench.wiring.paths:
            return controls.look() if controls.set_path(REVERSED) else None
        try:
            bench.cabling.ensure(REVERSED)
        except BenchError:
            bench.require_receiving()  # A key-down ends the self-test, and an absent operator only this check.
            return None
        s = controls.look()
        bench.cabling.ensure(TUNER)
        return s
