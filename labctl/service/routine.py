"""What the service does unasked: it polls the radio, checks the instruments, follows, watches and saves."""

import time

from labctl.bench.ptt import TransmittingError
from labctl.errors import InputError, LabctlError
from labctl.service.station import Station
from labctl_drivers.errors import SettingError

# Seconds between checks that the instruments are there, and between savings of the relay counts.
_CHECK_INTERVAL = 2.0
_SAVE_INTERVAL = 10.0
# Seconds before a tune or a check for the radio's frequency that failed is tried again.
_RETRY_PAUSE = 30.0


class Routine:
    def __init__(self, station: Station) -> None:
        self._station, self._keeper, self._settings = station, station.keeper, station.setup.service
        self._check_due = self._save_due = self._follow_due = 0.0

    def tend(self) -> None:
        """Do whatever is due."""
        station, keeper = self._station, self._keeper
        station.radio.poll()
        station.on_change()  # A change of band must open the interlock before anything slow is done.
        if time.monotonic() >= self._check_due or not keeper.is_settled:
            self._check_bench()
        if station.radio.is_quiet and keeper.is_settled and not keeper.lost:
            self._follow_or_watch()
        if time.monotonic() >= self._save_due:
            self._save_due = time.monotonic() + _SAVE_INTERVAL
            station.records.save(station.bench.switch.operations)

    def _check_bench(self) -> None:
        keeper, problems = self._keeper, self._station.problems
        self._check_due = time.monotonic() + _CHECK_INTERVAL
        was_lost = bool(keeper.lost)
        try:
            keeper.check()
        except LabctlError as error:
            if not (keeper.lost or isinstance(error, TransmittingError)):
                problems["bench"] = f"The bench cannot be put at rest: {error}"
                return
        problems.pop("bench", None)
        if was_lost and not keeper.lost:
            self._follow_due = 0.0

    def _follow_or_watch(self) -> None:
        station, settings, now = self._station, self._settings, time.monotonic()
        may_follow = now >= self._follow_due and station.dial.is_still(now)
        frequency = station.dial.new_frequency(now) if may_follow and not station.is_held else None
        is_due = now >= station.watch_due or (may_follow and station.is_check_owed)
        try:
            if frequency is not None and station.covers(frequency):
                self._keeper.run(lambda: station.tune(frequency, "frequency"))
            elif is_due and (settings.follow or settings.watch):
                self._keeper.run(station.watch)
                station.problems.pop("automatic", None)
        except TransmittingError:
            pass  # It is due again when the radio has stopped.
        except LabctlError as error:
            station.problems["automatic"] = f"Automatic tuning failed: {error}"
            if frequency is not None and isinstance(error, InputError | SettingError):
                station.dial.accept()  # This frequency would only be refused again.
            else:
                self._follow_due = now + _RETRY_PAUSE
