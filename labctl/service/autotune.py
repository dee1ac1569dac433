"""Automatic work: polls the radio, checks the instruments, retunes when needed and saves the relay counts."""

import time

from labctl.bench.ptt import TransmittingError
from labctl.config.antennas import GROUNDED
from labctl.errors import InputError, LabctlError
from labctl.service.controller import Controller
from labctl_drivers.errors import SettingError

# Seconds between checks that the instruments are there, and between savings of the relay counts.
_CHECK_INTERVAL = 2.0
_SAVE_INTERVAL = 10.0
# Seconds before a tune or a check for the radio's frequency that failed is tried again.
_RETRY_PAUSE = 30.0


class Autotune:
    """Follows the radio and watches the match, between requests."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._supervisor, self._settings = controller, controller.supervisor, controller.setup.service
        self._check_due = self._save_due = self._follow_due = 0.0

    def tend(self) -> None:
        """Do whatever is due."""
        controller, supervisor = self._controller, self._supervisor
        controller.radio.poll()
        controller.on_change()  # A change of band must open the interlock before anything slow is done.
        if time.monotonic() >= self._check_due or not supervisor.is_settled:
            self._check_bench()
        try:
            controller.listen()
            controller.problems.pop("meter", None)
        except LabctlError as error:
            controller.problems["meter"] = f"Tuning from the meter failed: {error}"
        if controller.radio.is_quiet and supervisor.is_settled and not supervisor.lost:
            self._follow_or_watch()
        if time.monotonic() >= self._save_due:
            self._save_due = time.monotonic() + _SAVE_INTERVAL
            controller.records.save(controller.bench.switch.operations)

    def _check_bench(self) -> None:
        supervisor, problems = self._supervisor, self._controller.problems
        self._check_due = time.monotonic() + _CHECK_INTERVAL
        was_lost = bool(supervisor.lost)
        try:
            supervisor.check()
        except LabctlError as error:
            if not (supervisor.lost or isinstance(error, TransmittingError)):
                problems["bench"] = f"The bench cannot be put at rest: {error}"
                return
        problems.pop("bench", None)
        if was_lost and not supervisor.lost:
            self._follow_due = 0.0

    def _follow_or_watch(self) -> None:
        controller, settings, now = self._controller, self._settings, time.monotonic()
        if self._supervisor.antenna.name == GROUNDED:
            return
        may_follow = now >= self._follow_due and controller.dial.is_still(now)
        frequency = controller.dial.new_frequency(now) if may_follow and not controller.is_held else None
        is_due = now >= controller.watch_due or (may_follow and controller.is_check_owed)
        try:
            if frequency is not None and controller.covers(frequency):
                self._supervisor.run(lambda: controller.follow(frequency))
            elif is_due and (settings.follow or settings.watch):
                self._supervisor.run(controller.watch)
                controller.problems.pop("automatic", None)
        except TransmittingError:
            pass  # It is due again when the radio has stopped.
        except LabctlError as error:
            controller.problems["automatic"] = f"Automatic tuning failed: {error}"
            if frequency is not None and isinstance(error, InputError | SettingError):
                controller.dial.accept()  # This frequency would only be refused again.
            else:
                self._follow_due = now + _RETRY_PAUSE
