"""Whether a sweep is fresh, and how long the relays take. Both faults show an old state; a wait cures only one."""

from dataclasses import dataclass

from labctl.procedures.self_test.controls import Controls, distance
from labctl.rf.arrays import Complexes

# Seconds. The waits that are tried in place of `settle`.
WAITS = (0.0, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0)
_PAUSES = (0.0, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.0)  # between looks for a change
_LONG_WAIT = 0.15
_LEAST_CONTRAST = 0.02
_LEFT_OVER = 0.05  # the share of a change that may be missing from a settled reading
_TRIALS = 4


@dataclass
class Contrast:
    """Two codes that the VNA tells apart, with their settled readings. The tuner has the second."""

    codes: list[int]
    readings: list[Complexes]
    long_wait: float
    """Seconds in which the relays have settled beyond doubt."""

    def flip(self, controls: Controls, wait: float) -> None:
        self.codes.reverse()
        self.readings.reverse()
        controls.set_code(self.codes[1], wait)

    def is_shown_by(self, controls: Controls, reading: Complexes) -> bool:
        return distance(reading, self.readings[1]) <= controls.threshold(_LEFT_OVER * distance(*self.readings))


def _time_to_change(controls: Controls, before: Complexes) -> float | None:
    for count, pause in enumerate(_PAUSES, 1):
        controls.sleep(pause)
        if distance(controls.look(), before) > 2 * controls.threshold(_LEAST_CONTRAST / 2):
            return sum(_PAUSES[:count])
    return None


def find_contrast(controls: Controls, first: int, second: int) -> Contrast | None:
    """None if the VNA sees no difference between the codes."""
    wait = max(_LONG_WAIT, 2 * controls.bench.wiring.settle)
    for _ in range(3):
        controls.set_code(first, wait)
        before, controls.noise = controls.measure_noise(4)
        controls.set_code(second, 0)
        if (taken := _time_to_change(controls, before)) is None:
            return None
        controls.sleep(wait)
        if 2 * taken <= wait:
            break
        wait = 3 * taken  # The first code may not have settled either.
    after, noise = controls.measure_noise(4)
    controls.noise = max(controls.noise, noise)
    return Contrast([first, second], [before, after], wait)


def is_fresh(controls: Controls, contrast: Contrast) -> bool:
    """Whether the first sweep after a change, and a long wait, shows that change."""
    for _ in range(2):
        contrast.flip(controls, contrast.long_wait)
        if not contrast.is_shown_by(controls, controls.read()):
            return False
    return True


def suffices(controls: Controls, contrast: Contrast, wait: float) -> bool:
    """Whether a sweep that is asked for this long after each change, in both directions, shows the settled state."""
    for _ in range(_TRIALS):
        contrast.flip(controls, wait)
        if not contrast.is_shown_by(controls, controls.read()):
            for pause in _PAUSES:
                controls.sleep(pause)
                if contrast.is_shown_by(controls, controls.read()):
                    break
            return False
    return True


def settling_time(controls: Controls, contrast: Contrast) -> float | None:
    """The shortest wait that suffices, of WAITS and `settle`; None if none does."""
    settle = controls.bench.wiring.settle
    is_enough = suffices(controls, contrast, settle)
    waits = [wait for wait in WAITS if (wait < settle if is_enough else wait > settle)]
    return next((wait for wait in waits if suffices(controls, contrast, wait)), settle if is_enough else None)
