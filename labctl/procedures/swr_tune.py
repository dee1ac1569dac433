"""One tune from an SWR meter, through the caller's own functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.units import format_frequency, parse_quantity
from labctl.tuner.description import Tuner
from labctl.tuner.live.swr_search import SwrSearch
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import check_goal, loss_limit
from labctl.tuner.stress import checked_power

_LOWEST_FREQUENCY, _FULL_SCALE = 1e4, 1e3
_FEED_LINE_VSWR, _MOST_WRITES = 25.0, 20


@dataclass(frozen=True)
class SwrTune:
    """The result of `tune_by_swr`.

    Attributes:
        frequency: In Hz.
        code: The code left in the tuner.
        matched: Whether the meter now reads within the limit, and the readings rule out too much loss or stress.
        relay_writes: How many codes were set.
        measured_vswr: The meter's last reading, which was with `code`.
        load: The estimate of the antenna's impedance, in ohms.
        load_uncertainty: The true reflection is within this distance of the estimate's, about 9 times in 10.
        loss_db: The estimate of heat and mismatch together.
        readings: Each code that was read and its VSWR, in order.
        warnings: Reasons not to rely on this result, as sentences.
    """

    frequency: float
    code: int
    matched: bool
    relay_writes: int
    measured_vswr: float
    load: complex
    load_uncertainty: float
    loss_db: float
    readings: tuple[tuple[int, float], ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        outcome = f"code {self.code}, VSWR {self.measured_vswr:.2f}, {'matched' if self.matched else 'not matched'}"
        return f"<SwrTune at {format_frequency(self.frequency)}: {outcome}>"


class SwrSteps:
    """One tune, a reading at a time: put `code` in the tuner, `add` what the meter shows, and repeat until done."""

    def __init__(self, search: SwrSearch, code: int, max_writes: int = _MOST_WRITES, *, is_check: bool = False) -> None:
        """With `is_check`, a first code that matches is kept even if another may lose less."""
        self.search, self.code, self._max_writes, self._is_check = search, code, max_writes, is_check
        self.readings: list[tuple[int, float]] = []
        self.is_done = self._is_final = False

    def add(self, shown: float, *, is_last: bool = False) -> None:
        if not shown >= 1:
            raise InputError(f"the meter gave {shown:g}, which is no VSWR; check that there is a carrier")
        search = self.search
        self.readings.append((self.code, shown))
        search.add(self.code, shown)
        if is_last or self._is_final or (self._is_check and len(self.readings) == 1 and search.is_match(self.code)):
            self.is_done = True
        elif len(self.readings) < self._max_writes and (further := search.next_code()) is not None:
            self.code = further
        else:
            final = search.final_code()
            self.code, self.is_done, self._is_final = final, final == self.code, True

    def result(self) -> SwrTune:
        search, code, readings = self.search, self.code, tuple(self.readings)
        load, uncertainty = search.belief.estimate()
        matched, warnings = search.is_match(code), list(search.model.warnings)
        if not matched and twoport.vswr(load) > _FEED_LINE_VSWR:
            warnings.append("The antenna seems to reflect nearly everything; check for an open or shorted feed line.")
        if not matched and any(shown <= search.vswr for _, shown in readings):
            warnings.append("A low VSWR was read, but with a code that may lose too much or exceed a rating.")
        loss = float(search.losses([code], search.belief.drawn(64)).mean()) if search.model.knows(code) else math.inf
        figures = (readings[-1][1], complex(twoport.impedance(load)), uncertainty, loss)
        return SwrTune(search.hertz, code, matched, len(readings) - 1, *figures, readings, tuple(warnings))


def checked_frequency(source: Model | Tuner, frequency: float | str) -> float:
    if isinstance(source, Model):
        source.check_reflections()
        return source.check_frequency(frequency)
    if not isinstance(source, Tuner):
        raise InputError("give a model from labctl.load_model, or a tuner from labctl.load_tuner")
    if not (hertz := parse_quantity(frequency, "Hz")) >= _LOWEST_FREQUENCY:
        raise InputError(f"{format_frequency(hertz)} is no radio frequency; give the unit, as in 7.1MHz")
    return hertz


def tune_by_swr(
    model_or_tuner: Model | Tuner,
    frequency: float | str,
    set_code: Callable[[int], object],
    read_vswr: Callable[[], float],
    vswr: float = 1.5,
    code: int = 0,
    meter_limit: float = 9.99,
    *,
    max_loss: float | str | None = 3.0,
    power: float | str | None = None,
    max_writes: int = _MOST_WRITES,
) -> SwrTune:
    """Match an antenna from the readings of an SWR meter on the transmitter's side of the tuner.

    This function keys no radio and watches no PTT. Your two functions must see to it that there is a carrier for each
    reading, and none that could harm a relay while it moves.

    Args:
        model_or_tuner: A fitted model, or a tuner whose nominal values are used.
        frequency: Of the carrier, in Hz or as text such as "7.1MHz".
        set_code: Sets a code, and returns once the relays have settled.
        read_vswr: Returns a new reading of the meter.
        vswr: The VSWR limit.
        code: The code that is in the tuner at the start.
        meter_limit: The meter's full scale. A reading of this or more says only that the VSWR is at least that.
        max_loss: A code that may lose more than this many dB is not a match.
        power: The watts that you will transmit. A code that would then exceed a rating is not a match.
        max_writes: The most codes to set, with the last one that goes back to the best.

    Returns:
        The code left in the tuner, whether it is a match, and the estimate of the antenna.

    Raises:
        InputError: If an argument is invalid, or a reading is no VSWR. The tuner then stays on the last code set.
    """
    hertz = checked_frequency(model_or_tuner, frequency)
    check_goal(vswr, twoport.Z0)
    if not meter_limit > vswr or max_writes < 2:
        raise InputError("`meter_limit` must be above the VSWR limit, and `max_writes` at least 2")
    watts = None if power is None else checked_power(power)
    search = SwrSearch(model_or_tuner, hertz, vswr, loss_limit(max_loss), watts, min(meter_limit, _FULL_SCALE))
    search.model.tuner.check_range(code)
    steps = SwrSteps(search, code, max_writes)
    while not steps.is_done:
        if steps.readings:
            set_code(steps.code)
        steps.add(float(read_vswr()))
    return steps.result()
