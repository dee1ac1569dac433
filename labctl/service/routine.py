"""What the service does unasked: it polls the radio, checks the instruments, follows, watches and saves."""

import time

from labctl.bench.ptt import TransmittingError
from labctl.errors import InputError, InstrumentError, LabctlError
from labctl.service.station import Station
from labctl_drivers.errors import SettingError

# Seconds between checks that the instruments are there, and between savings of the relay counts.
_CHECK_INTERVAL = 2.0
_SAVE_INTERVAL = 10.0
# Seconds before a tune for the radio's frequency that failed is tried again.
_RETRY_PAUSE = 30.0


class Routine:
    def __init__(self, station: Station) -> None:
        self._station, self._keeper, self._settings = station, station.keeper, station.setup.service
        self._check_due = self._save_due = self._follow_due = 0.0

    def tend(self) -> None:
        """Do whatever is due."""
        station, keeper = self._station, self._keeper
        is_quiet = self._poll_radio()
        if time.monotonic() >= self._check_due or not keeper.is_settled:
            self._check_bench()
        if is_quiet and keeper.is_settled and not keeper.lost:
            self._follow_or_watch()
        if time.monotonic() >= self._save_due:
            self._save_due = time.monotonic() + _SAVE_INTERVAL
            station.records.save_counts(station.bench.switch.operations)

    def _poll_radio(self) -> bool:
        """Whether the radio has been receiving for long enough that the service may act by itself."""
        station = self._station
        if (ptt := station.bench.ptt) is None:
            return True
        ptt.is_clear()
        station.problems.pop("rig", None)
        try:
            station.dial.read(None if ptt.problem else ptt.rig.frequency(), time.monotonic())
        except InstrumentError as error:
            station.dial.read(None, time.monotonic())
            station.problems["rig"] = f"The radio's frequency cannot be read: {error}"
        return ptt.state == "receiving" and ptt.quiet_for >= self._settings.hold_off

    def _check_bench(self) -> None:
        keeper, problems = self._keeper, self._station.problems
        self._check_due = time.monotonic() + _CHECK_INTERVAL
        was_lost = bool(keeper.lost)
        problems.pop("bench", None)
        try:
            keeper.check()
        except LabctlError as error:
            if not (keeper.lost or isinstance(error, TransmittingError)):
                problems["bench"] = f"The bench cannot be put at rest: {error}"
        if was_lost and not keeper.lost:
            self._follow_due = 0.0

    def _follow_or_watch(self) -> None:
        station, now = self._station, time.monotonic()
        frequency = None if station.is_held or now < self._follow_due else station.dial.new_frequency(now)
        try:
            if frequency is not None and station.model.span[0] <= frequency <= station.model.span[1]:
                self._keeper.run(lambda: station.tune(frequency, "frequency"))
            elif self._settings.watch and now >= station.watch_due and station.frequency is not None:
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
