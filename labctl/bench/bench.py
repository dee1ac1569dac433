"""The instruments of a bench file, opened together and left safe."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar, cast

from labctl.bench.analyser import Analyser
from labctl.bench.cable_requests import Cabling, Operator, ask_at_terminal
from labctl.bench.device import OPEN_INTERLOCK, PARK, REST, SOURCE_OFF, Actions, Device, device_class
from labctl.bench.locks import instrument_lock, owning_instrument
from labctl.bench.parameters import ParameterDevice
from labctl.bench.ptt import Ptt, TransmittingError
from labctl.bench.relays import NoSwitch, Relays
from labctl.bench.signals import unwinding_on_signals
from labctl.bench.swr_meter import Keying
from labctl.config.bench_file import BenchFile
from labctl.config.described import parameter_named
from labctl.errors import BenchError, InputError, InstrumentError, LabctlError, warn
from labctl.rf.paths import ANTENNA, TERMINATED, THROUGH, TRANSMIT
from labctl.tuner.description import Tuner
from labctl_drivers.errors import SettingError

T = TypeVar("T")
_log = logging.getLogger(__name__)

# Other instruments' actions follow these. In a second try, a silent VNA must not keep itself on the line.
_FIRST_TRY = (OPEN_INTERLOCK, SOURCE_OFF, PARK, REST)
_SECOND_TRY = (OPEN_INTERLOCK, REST, PARK, SOURCE_OFF)
_DANGERS = {REST: "the VNA may still be on the line", OPEN_INTERLOCK: "the interlock may still be closed"}


def _tried(actions: Actions, first: Sequence[str] = _FIRST_TRY) -> dict[str, BaseException]:
    """Do them all, and return what each that failed has raised, even a driver's bug or Ctrl-C."""
    errors = {}
    for name in dict.fromkeys(name for name in (*first, *actions) if name in actions):
        try:
            actions[name]()
        except BaseException as error:
            _log.info("could not %s: %r", name, error)
            errors[name] = error
    return errors


class Bench:
    """The instruments of a bench file. `labctl.connect` and `labctl.simulate` give an open one.

    `with bench:` locks and connects the instruments, and afterwards makes them safe and disconnects them.
    With a radio in the bench file, no relay moves unless its PTT reads 0.

    Attributes:
        tuner: The description of the tuner.
        wiring: The contents of the bench file.
        devices: Each instrument by its role, such as "vna", "switch" or "rig".
        identities: What each instrument but the radio calls itself, by role.
        is_simulated: Whether simulators stand in for the instruments.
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
        """Check the drivers and their options. No instrument is touched yet.

        Args:
            tuner: The description of the tuner.
            wiring: The contents of the bench file.
            resources: The VISA resource names of simulated stand-ins, by role.
            folder: The run's folder, which may hold a calibration.
            operator: Called for each change of cables. By default the user is asked at the terminal.
            to_release: For `release_antenna` alone. Only the switch unit must answer, and it is left as it is.

        Raises:
            LabctlError: A driver, an option or a resource name is wrong.
        """
        self.tuner, self.wiring, self.folder, self.is_simulated = tuner, wiring, folder, resources is not None
        self.cabling = Cabling(operator or ask_at_terminal, self._before_recabling, has_tuner=bool(tuner.banks))
        self.keying = Keying()
        self.identities: dict[str, str] = {}
        self.devices: dict[str, Device] = {}
        self.is_for_release, self._claims = to_release, ExitStack()
        for key, kind in reversed(wiring.kinds().items()):  # The switch unit's guard is built on the radio.
            device = device_class(kind)
            drivers = {
                role: device.create_driver(
                    unit, (unit.resource or "") if resources is None else resources.get(role, "")
                )
                for role, unit in wiring.units(key).items()
            }
            self.devices = {**(device.build(self, drivers) if drivers else {}), **self.devices}

    def __repr__(self) -> str:
        return (
            f"<{'Simulated bench' if self.is_simulated else 'Bench'} for {self.tuner.name}: {', '.join(self.devices)}>"
        )

    def find(self, capability: type[T]) -> T | None:
        """The first device that is an instance of a class or a runtime protocol, or None if the bench has none."""
        return next((device for device in self.devices.values() if isinstance(device, capability)), None)

    @cached_property
    def vna(self) -> Analyser:
        """The VNA, with its calibration."""
        if "vna" not in self.devices:
            raise InputError("this needs a `vna` in the bench file")
        return cast(Analyser, self.devices["vna"])

    @cached_property
    def switch(self) -> Relays:
        """The relays of the tuner and of the RF paths."""
        return self.find(Relays) or Relays.build(self, {"switch": NoSwitch("")})["switch"]

    @cached_property
    def ptt(self) -> Ptt | None:
        """The radio's PTT, or None on a bench without a radio."""
        return self.find(Ptt)

    def _holder(self, name: str) -> tuple[Analyser | ParameterDevice, str]:
        role, _, parameter = name.partition(".")
        return cast(Analyser | ParameterDevice, self.devices[role]), parameter

    def set(self, name: str, value: float | str, *, stop: threading.Event | None = None) -> None:
        """Set a parameter of an instrument, and wait until it has settled and soaked.

        Args:
            name: Such as "oven.temperature" or "vna.power".
            value: In the parameter's unit, or as text with that unit.
            stop: Setting this event ends the wait with a StoppedError.

        Raises:
            InputError: There is no such parameter, or the value is beyond its limits. Nothing is sent.
            InstrumentError: The instrument fails.
            BenchError: The value is not reached in time.
        """
        number = parameter_named(self.wiring.parameters, name).checked(name, value)
        device, parameter = self._holder(name)
        device.set(parameter, number, stop or threading.Event())

    def get(self, name: str) -> float:
        """Read a parameter of an instrument.

        Args:
            name: Such as "dmm.volts".

        Returns:
            The reading, in the parameter's unit.

        Raises:
            InputError: There is no such parameter, or it cannot be read.
            InstrumentError: The instrument fails.
        """
        parameter_named(self.wiring.parameters, name)
        device, parameter = self._holder(name)
        return device.get(parameter)

    def confirm(self, name: str, value: float) -> None:
        """Raise InstrumentError unless the parameter `name` still reads as the `value` that it was set to."""
        device, parameter = self._holder(name)
        if isinstance(device, ParameterDevice):  # The VNA checks its settings with each sweep.
            device.confirm(parameter, value)

    def __enter__(self) -> Self:
        wiring = self.wiring
        real = {role: unit.resource for role, unit in wiring.by_role.items() if unit.resource}
        real = wiring.real_resources if self.is_simulated else real  # Stand-ins belong to this process.
        try:
            self._claims.enter_context(unwinding_on_signals())
            by_lock = {instrument_lock(each): each for role, each in real.items() if not wiring.kind_of(role).is_shared}
            for resource in by_lock.values():  # Boards on one bus share a resource.
                self._claims.enter_context(owning_instrument(resource))
            self._connect()
        except BaseException:
            self._disconnect()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None = None, *exception: object) -> None:
        try:
            failures = {} if self.is_for_release else self._make_safe(park=False)
            self._tell_of_cables()
        finally:
            self._disconnect()
        dangers = [_DANGERS[name] for name in _DANGERS if name in failures]
        dangers += [text for name, text in failures.items() if name != SOURCE_OFF]
        if kind is None and dangers:
            raise BenchError(f"{dangers[0]}; do not transmit until you have checked the bench")

    def _before_recabling(self) -> None:
        self.vna.rf_off()
        self.require_receiving()
        self.switch.set_interlock(False)

    def _tell_of_cables(self) -> None:
        if (self.cabling.connection or "").startswith(TERMINATED):
            warn("a standard is on the tuner's antenna side; connect the antenna and the radio before transmitting")
        elif self.cabling.is_disturbed:
            warn("the tuner may be turned round, or a standard in its place; correct that before transmitting")
        elif self.cabling.unanswered & {THROUGH, ANTENNA}:
            warn("the VNA may be cabled to the line; take it off and connect the radio before transmitting")
        elif self.cabling.connection in (THROUGH, ANTENNA):
            self.cabling.remind(TRANSMIT)

    def reconnect(self) -> dict[str, LabctlError]:
        """Open new connections to all the instruments but the radio. No relay moves.

        Returns:
            The error of each instrument that could not be opened, by role.
        """
        return self._open(shared=False)

    def _open(self, *, shared: bool) -> dict[str, LabctlError]:
        failures: dict[str, LabctlError] = {}
        for role, device in self.devices.items():
            if self.wiring.kind_of(role).is_shared == shared:
                try:
                    identity = device.open()
                    _log.info("%s at %s: %s", role, device.driver.resource, identity)
                    self.identities |= {} if shared else {role: identity}
                except LabctlError as error:
                    _log.info("could not open the %s: %s", role, error)
                    failures[role] = error
        return failures

    def _connect(self) -> None:
        """Every failure is reported, so that one visit to the bench can fix them all."""
        failures = self.reconnect()
        if self.is_for_release:
            failures = {role: error for role, error in failures.items() if role == "switch"}
        else:
            failures |= self._open(shared=True)
        if failures:
            # An earlier run may have been killed. No relay moves, since the radio may be what failed.
            for role, device in self.devices.items():
                if isinstance(device, ParameterDevice) and not self.is_for_release:
                    self._settle_alone(role, device, failures.get(role))
            kind = InputError if all(isinstance(error, SettingError) for error in failures.values()) else BenchError
            raise kind("\n  ".join(["the bench is not ready:", *(f"{role}: {e}" for role, e in failures.items())]))

    def _settle_alone(self, role: str, device: ParameterDevice, failure: LabctlError | None) -> None:
        if isinstance(failure, SettingError):  # It may be another instrument than the bench file means.
            return
        if errors := self._persist(device.safe_actions())[0]:
            warn(f"could not {', or '.join(errors)}. Check the {role}")

    def _disconnect(self) -> None:
        for device in self.devices.values():
            device.driver.close()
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

    def _persist(self, actions: Actions) -> tuple[dict[str, BaseException], list[BaseException]]:
        """The errors of the actions that failed in the end, and all that was raised on the way.

        The radio is waited for once, and each action has two tries that it did not refuse. A second try reopens a link
        that has failed.
        """
        errors = _tried(actions)
        raised, retried, has_waited = list(errors.values()), frozenset[str](), False
        while True:
            refused = {name for name, error in errors.items() if isinstance(error, TransmittingError)}
            again = errors.keys() - refused - retried
            retried |= again
            if refused and not has_waited:
                raised += _tried({"wait for the radio": self._outwait_transmission}).values()
                again, has_waited = again | refused, True
            if not again:
                return errors, raised
            latest = _tried({name: action for name, action in actions.items() if name in again}, _SECOND_TRY)
            errors = {name: error for name, error in errors.items() if name not in again} | latest
            raised += latest.values()

    def make_safe(self, *, park: bool | Relays = False) -> list[str]:
        """Open the interlock, switch the source off, take the VNA off the line, and make other instruments safe.

        Each action is tried whatever happens to the others. A transmission is waited out for `ptt.patience` seconds.

        Args:
            park: Also set the tuner's park code. Given other relays than the tuner's, it parks those instead.

        Returns:
            A sentence for each action that failed, which is also given as a warning. Empty if the bench is safe.
        """
        return list(self._make_safe(park=park).values())

    def _safe_actions(self) -> Actions:
        return {name: action for device in self.devices.values() for name, action in device.safe_actions().items()}

    def _make_safe(self, *, park: bool | Relays) -> dict[str, str]:
        actions = self._safe_actions()
        if park:
            relays = park if isinstance(park, Relays) else self.switch
            actions[PARK] = lambda: relays.set_code(relays.park_code)
        with self.ptt.within_patience() if self.ptt else nullcontext():
            errors, raised = self._persist(actions)
        failures = {name: f"could not {name}: {str(error) or 'interrupted'}" for name, error in errors.items()}
        _log.info("safe state: %s", "; ".join(failures.values()) or "reached")
        if failures:
            warn("; ".join(failures.values()) + ". Check the bench before transmitting")
        for error in raised:
            if not isinstance(error, Exception):
                raise error
        return failures

    def release_antenna(self) -> None:
        """Select the transmit path even if PTT cannot be read. Make sure first that the radio is not keyed.

        The tuner's code does not change.

        Raises:
            TransmittingError: The radio says that it is transmitting.
            InputError: The bench has no path that takes the VNA off the line.
            BenchError: The interlock could not be opened.
            InstrumentError: The switch unit fails.
        """
        self.wiring.check_transmit_path()
        if not self.switch.is_routed:
            raise InputError("the bench has no `paths`, so take the VNA off the line and connect the radio by hand")
        errors = _tried({name: do for name, do in self._safe_actions().items() if name in (OPEN_INTERLOCK, SOURCE_OFF)})
        for error in errors.values():
            if not isinstance(error, Exception):
                raise error
        if self.ptt and not self.ptt.is_clear() and self.ptt.state == "transmitting":
            raise TransmittingError("the radio says that it is transmitting; release PTT and try again")
        with self.switch.guard.overriding_unread_ptt():
            self.switch.rest()
        if SOURCE_OFF in errors:
            warn(f"could not {SOURCE_OFF}: {errors[SOURCE_OFF]}")
        if OPEN_INTERLOCK in errors:
            raise BenchError(f"the VNA is off the line, but the interlock may be closed: {errors[OPEN_INTERLOCK]}")

    @contextmanager
    def left_safe(self, *, park: bool | Relays = False) -> Iterator[None]:
        """A `with` block after which `make_safe` is called, however the block ends.

        Args:
            park: As for `make_safe`.

        Raises:
            BenchError: The block succeeded, and the bench could not be made safe.
        """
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
