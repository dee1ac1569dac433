"""The instruments of a bench file, opened together and left safe."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Self, TypeAlias

from labctl.bench.analyser import Analyser
from labctl.bench.cable_requests import Cabling, Operator, ask_at_terminal
from labctl.bench.correction import Correction
from labctl.bench.guard import GuardedSwitch
from labctl.bench.locks import instrument_lock, owning_instrument
from labctl.bench.ptt import Ptt, TransmittingError
from labctl.bench.relays import Relays
from labctl.bench.signals import unwinding_on_signals
from labctl.config.bench_file import BenchFile, Instrument
from labctl.errors import BenchError, InputError, InstrumentError, LabctlError, LabctlWarning
from labctl.rf.paths import ANTENNA, THROUGH, TRANSMIT
from labctl.tuner.description import Tuner
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Driver, Switch, Vna
from labctl_drivers.registry import create_driver
from labctl_drivers.rig.interface import Rig
from labctl_drivers.switch.group import SwitchGroup

_Actions: TypeAlias = dict[str, Callable[[], None]]
_OPEN_INTERLOCK = "open the interlock"
_SILENCE = "switch the VNA's source off"
_REST = "take the VNA off the line"


def _tried(actions: _Actions) -> dict[str, BaseException]:
    """Do them all, and return what each that failed has raised, be it a driver's bug or Ctrl-C."""
    errors = {}
    for name, action in actions.items():
        try:
            action()
        except BaseException as error:
            errors[name] = error
    return errors


class Bench:
    """`with bench:` claims and connects, and afterwards switches the source off and takes the VNA off the line.

    With a radio in the bench file, every relay is guarded by its PTT.
    """

    def __init__(
        self,
        tuner: Tuner,
        wiring: BenchFile,
        resources: Mapping[str, str] | None = None,
        *,
        folder: Path | None = None,
        operator: Operator | None = None,
        to_release: bool = False,
    ) -> None:
        """Nothing is touched yet.

        `resources` are those of simulated stand-ins, by role. `folder` is the run's, which may hold a calibration.
        A bench `to_release` is for `release_antenna` alone: it needs only its switch unit, and is left as it is.
        """

        def address(role: str, instrument: Instrument) -> tuple[str, float, Mapping[str, object]]:
            resource = instrument.resource if resources is None else resources[role]
            return resource or "", instrument.timeout, instrument.options

        self.tuner = tuner
        self.wiring = wiring
        vna = create_driver(wiring.vna.driver, Vna, *address("vna", wiring.vna))
        correction = Correction(wiring, folder, simulated=resources is not None)
        self.vna = Analyser(vna, correction, lambda: self.switch.path, self.require_receiving)
        self.cabling = Cabling(operator or ask_at_terminal, self._before_recabling)
        boards = {
            role.partition(".")[2]: create_driver(unit.driver, Switch, *address(role, unit))
            for role, unit in wiring.switches.items()
        }
        switch = boards.get("") or SwitchGroup(boards)
        rig = wiring.rig
        self.ptt = Ptt(create_driver(rig.driver, Rig, *address("rig", rig)), rig.ptt_cache) if rig else None
        guard = GuardedSwitch(switch, self.ptt, wiring.interlock, wiring.settle)
        self.switch = Relays(guard, tuner, wiring, self.cabling)
        self._to_release = to_release
        # Stand-ins are this process's own. The radio is shared: rigctld is made for that.
        self._to_claim = [vna, *boards.values()] if resources is None else []
        self._claims = ExitStack()
        self.identities: dict[str, str] = {}

    @property
    def _drivers(self) -> dict[str, Driver]:
        return {"vna": self.vna.driver, "switch": self.switch.driver}

    def __enter__(self) -> Self:
        try:
            self._claims.enter_context(unwinding_on_signals())
            by_lock = {instrument_lock(driver.resource): driver.resource for driver in self._to_claim}
            for resource in by_lock.values():  # Boards on one bus share a resource.
                self._claims.enter_context(owning_instrument(resource))
            self._connect()
        except BaseException:
            self._disconnect()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None = None, *exception: object) -> None:
        try:
            failures = {} if self._to_release else self._make_safe(park=False)
            self._tell_of_cables()
        finally:
            self._disconnect()
        if kind is None and _REST in failures:
            raise BenchError("the VNA may still be on the line; do not transmit until you have checked the bench")
        if kind is None and _OPEN_INTERLOCK in failures:
            raise BenchError("the interlock may still be closed; do not transmit until you have checked the bench")

    def _before_recabling(self) -> None:
        self.vna.rf_off()
        self.require_receiving()
        self.switch.set_interlock(False)

    def _tell_of_cables(self) -> None:
        if self.cabling.is_disturbed:
            message = "the tuner may be turned round, or a standard in its place; put that right before transmitting"
            warnings.warn(message, LabctlWarning, stacklevel=3)
        elif self.cabling.unanswered & {THROUGH, ANTENNA}:
            message = "the VNA may be cabled to the line; take it off and connect the radio before transmitting"
            warnings.warn(message, LabctlWarning, stacklevel=3)
        elif self.cabling.connection in (THROUGH, ANTENNA):
            self.cabling.remind(TRANSMIT)

    def reconnect(self) -> dict[str, LabctlError]:
        """Open the VNA and the switch unit afresh. Returns the failures, by role. Moves no relay."""
        failures: dict[str, LabctlError] = {}
        for role, driver in self._drivers.items():
            try:
                self.identities[role] = self.vna.open() if role == "vna" else driver.open()
                if role == "switch":
                    self.switch.check_wiring()
            except LabctlError as error:
                failures[role] = error
        return failures

    def _connect(self) -> None:
        """Every failure is reported, so that one visit to the bench can mend them all."""
        failures = self.reconnect()
        if self._to_release:
            failures.pop("vna", None)
        elif self.ptt:
            try:
                self.ptt.rig.open()
            except LabctlError as error:
                failures["rig"] = error
        if failures:
            kind = InputError if all(isinstance(error, SettingError) for error in failures.values()) else BenchError
            raise kind("\n  ".join(["the bench is not ready:", *(f"{role}: {e}" for role, e in failures.items())]))

    def _disconnect(self) -> None:
        for driver in self._drivers.values():
            driver.close()
        if self.ptt:
            self.ptt.rig.close()
        self._claims.close()

    def require_receiving(self) -> None:
        """Raise TransmittingError unless PTT reads 0 now, or the bench has no radio."""
        if self.ptt:
            self.ptt.require_clear()

    def _outwait_transmission(self) -> None:
        """A radio keyed with the VNA on the line has no antenna until the relays may move again."""
        with suppress(InstrumentError):  # If the switch unit cannot say, the VNA may be on the line.
            if self.switch.is_resting:
                return
        if self.ptt:
            self.ptt.wait()

    def _persist(self, actions: _Actions) -> tuple[dict[str, BaseException], list[BaseException]]:
        """The errors of the actions that failed in the end, and all that was raised on the way.

        The radio is waited for once, and each action has two tries that it did not refuse. A link that failed is opened
        anew by its second try, in which the source comes last: a silent VNA must not keep itself on the line.
        """
        errors = _tried(actions)
        raised, retried, has_waited = list(errors.values()), set[str](), False
        while True:
            refused = {name for name, error in errors.items() if isinstance(error, TransmittingError)}
            again = errors.keys() - refused - retried
            retried |= again
            if refused and not has_waited:
                raised += _tried({"wait for the radio": self._outwait_transmission}).values()
                again, has_waited = again | refused, True
            if not again:
                return errors, raised
            latest = _tried({name: actions[name] for name in (_OPEN_INTERLOCK, *reversed(actions)) if name in again})
            errors = {name: error for name, error in errors.items() if name not in again} | latest
            raised += latest.values()

    def make_safe(self, *, park: bool = False) -> list[str]:
        """Interlock open, source off, the park code if asked, and the VNA off the line.

        Each is tried whatever happens to the others. What could not be done is warned about, and returned.
        """
        return list(self._make_safe(park=park).values())

    def _make_safe(self, *, park: bool) -> dict[str, str]:
        actions: _Actions = {_OPEN_INTERLOCK: lambda: self.switch.set_interlock(False), _SILENCE: self.vna.rf_off}
        if park:
            actions["park the tuner"] = lambda: self.switch.set_code(self.switch.park_code)
        actions[_REST] = self.switch.rest
        with self.ptt.within_patience() if self.ptt else nullcontext():
            errors, raised = self._persist(actions)
        failures = {name: f"could not {name}: {str(error) or 'interrupted'}" for name, error in errors.items()}
        if failures:
            message = "; ".join(failures.values()) + ". Check the bench before transmitting"
            warnings.warn(message, LabctlWarning, stacklevel=3)
        for error in raised:
            if not isinstance(error, Exception):
                raise error
        return failures

    def release_antenna(self) -> None:
        """Give the radio its antenna back even if PTT cannot be read: the operator vouches that it is not keyed.

        Raises TransmittingError if the radio does say that it is transmitting. The tuner's code is left alone.
        """
        self.wiring.check_transmit_path()
        if not self.switch.is_routed:
            raise InputError("the bench has no `paths`, so take the VNA off the line and connect the radio by hand")
        actions: _Actions = {_OPEN_INTERLOCK: lambda: self.switch.set_interlock(False), _SILENCE: self.vna.rf_off}
        errors = _tried(actions)
        for error in errors.values():
            if not isinstance(error, Exception):
                raise error
        if self.ptt and not self.ptt.is_clear() and self.ptt.state == "transmitting":
            raise TransmittingError("the radio says that it is transmitting; release PTT and try again")
        with self.switch.guard.overriding_unread_ptt():
            self.switch.rest()
        if _SILENCE in errors:
            warnings.warn(f"could not {_SILENCE}: {errors[_SILENCE]}", LabctlWarning, stacklevel=2)
        if _OPEN_INTERLOCK in errors:
            raise BenchError(f"the VNA is off the line, but the interlock may be closed: {errors[_OPEN_INTERLOCK]}")

    @contextmanager
    def left_safe(self, *, park: bool = False) -> Iterator[None]:
        """Makes the bench safe after the block. If the block succeeded and that fails, it is an error."""
        try:
            yield
        except BaseException:
            self.make_safe(park=park)
            raise
        if self.make_safe(park=park):
            if self.ptt and self.ptt.state != "receiving":
                raise TransmittingError("PTT no longer reads 0, so the relays could not be put at rest; release it")
            if self.ptt and self.ptt.is_held_off:
                raise TransmittingError("PTT has only just returned to 0, so the relays could not be put at rest yet")
            raise BenchError("the bench could not be left safe; check it before transmitting")
