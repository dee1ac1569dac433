"""Whether each relay operates: by its read-back, and by what the VNA sees."""

import itertools
from collections.abc import Callable
from functools import partial

from labctl.io.self_test_file import Verdict
from labctl.procedures.self_test.controls import LEAST_CHANGE, Controls, distance
from labctl.procedures.self_test.expectation import Expectation
from labctl.rf.paths import ANTENNA, REVERSED, STANDARD_PREFIX, THROUGH, TRANSMIT, TUNER

Finding = tuple[Verdict, str]

# A relay is called dead only if the expected change is this many times the least that can be seen.
_MARGIN = 4
_LEAST_PATH_CHANGE = 0.02
# The VNA tells any two of these apart. An open standard, or a path of the user's own, may look like no connection.
_DISTINCT = {TRANSMIT, TUNER, THROUGH, ANTENNA, *(STANDARD_PREFIX + name for name in ("short", "load", "thru"))}


def read_back(controls: Controls) -> dict[str, Finding]:
    """Operates the bits one at a time, and the path channels only as named paths."""
    bench = controls.bench
    wiring = bench.wiring
    rest = controls.states(bench.tuner.base_code) | {bit.channel: bit.invert for bit in wiring.antenna_bits}
    for channel in reversed(rest):  # Modes first: a tuner in bypass may ignore its other relays.
        controls.drive({channel: rest[channel]})
    for channel, state in rest.items():
        for closed in (not state, state):
            controls.drive({channel: closed})
            controls.sleep(controls.wait)
    made = [set(closed) for name, closed in wiring.paths.items() if controls.set_path(name)]
    findings: dict[str, Finding] = {}
    for channel in (*rest, *wiring.path_channels):
        if channel in controls.stuck:
            state_name = "closed" if controls.stuck[channel] else "open"
            findings[channel] = "failed", f"Dead relay: it reads back {state_name}, whatever is commanded."
        elif channel in rest or len({channel in closed for closed in made}) == 2:
            findings[channel] = "passed", "It reads back open and closed as commanded."
        else:
            findings[channel] = "not checked", "The paths that could be selected do not both open and close it."
    return findings


class RfChecks:
    def __init__(self, controls: Controls, expectation: Expectation, long_wait: float) -> None:
        self._controls, self._expectation, self._long_wait = controls, expectation, long_wait
        self.slow: list[str] = []
        """Channels whose change showed only after a longer wait than the others need."""
        self.silent_bits: list[int] = []

    def _change(self, channel: str, move: Callable[[], object], least: float) -> tuple[float, float]:
        """By how much a movement changes the reading, and the least change that counts."""
        controls = self._controls
        before, noise = controls.measure_noise(2)
        threshold = controls.threshold(least, noise)
        move()
        if (change := distance(controls.look(), before)) <= threshold:
            controls.sleep(self._long_wait)
            if (change := distance(controls.look(), before)) > 2 * threshold:
                self.slow.append(channel)
        return change, threshold

    def bits(self) -> dict[str, Finding]:
        controls = self._controls
        findings: dict[str, Finding] = {}
        tried: dict[int, list[tuple[int, float]]] = {}
        for index, bit in enumerate(controls.bits):
            if bit.channel in controls.stuck:
                continue
            for code in map(controls.reachable, self._expectation.showing(index)):
                controls.set_code(code)
                move = partial(controls.set_code, code ^ 1 << index)
                change, threshold = self._change(bit.channel, move, LEAST_CHANGE)
                if change > threshold:
                    findings[bit.channel] = "passed", f"It changes the reading by {change:.2g} rms."
                    tried.pop(index, None)
                    break
                tried.setdefault(index, []).append((code, threshold))
        self.silent_bits = list(tried)
        for index, trials in tried.items():
            findings[controls.bits[index].channel] = self._silent_bit(index, trials)
        return findings

    def _silent_bit(self, index: int, trials: list[tuple[int, float]]) -> Finding:
        if not self._expectation.is_known:
            return "not checked", "The VNA saw no change. It is dead, unused, or too small to see: its part is unknown."
        for code, threshold in trials:
            # Another relay that is stuck either way may hide this one.
            codes = [code, *(code ^ 1 << other for other in self.silent_bits if other != index)]
            expected = self._expectation.change(codes, [each ^ 1 << index for each in codes]).min()
            if expected > _MARGIN * threshold:
                return "failed", (
                    f"Dead relay: it reads back as commanded, but the reading does not change, where {expected:.2g} "
                    "rms is expected. Check its coil, its contacts and its wiring."
                )
        return "not checked", "The VNA saw no change, but noise or another dead relay could hide one."

    def paths(self, *, tells_ends_apart: bool) -> dict[str, Finding]:
        """Compares paths that differ in one channel."""
        controls, wiring = self._controls, self._controls.bench.wiring
        findings: dict[str, Finding] = {}
        silent: dict[str, tuple[str, str]] = {}
        for first, second in itertools.combinations(wiring.paths, 2):
            channel, *others = set(wiring.paths[first]) ^ set(wiring.paths[second])
            if others or channel in findings or channel in controls.stuck or not controls.set_path(first):
                continue
            change, threshold = self._change(channel, partial(controls.set_path, second), _LEAST_PATH_CHANGE)
            is_distinct = {first, second} <= _DISTINCT or (tells_ends_apart and {first, second} == {TUNER, REVERSED})
            if change > threshold:
                findings[channel] = "passed", f"The paths {first} and {second} differ by {change:.2g} rms."
                silent.pop(channel, None)
            elif is_distinct and threshold < 10 * _LEAST_PATH_CHANGE:
                silent.setdefault(channel, (first, second))
        for channel, (first, second) in silent.items():
            if needed := [other for other in silent if other != channel and other in wiring.paths[first]]:
                findings[channel] = "not checked", f"Its paths need {needed[0]}, which does not operate."
                continue
            causes = [f"{other} is stuck closed" for other in silent if other != channel]
            causes += ["no antenna is connected"] * (ANTENNA in (first, second))
            unless = f", unless {' or '.join(causes)}" if causes else ""
            findings[channel] = "failed", f"Dead relay{unless}: the paths {first} and {second} read the same."
        return findings
