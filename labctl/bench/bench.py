"""The instruments of a bench file, opened together and left safe."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from labctl.bench.analyser import Analyser
from labctl.bench.ownership import instrument_lock, owning
from labctl.bench.ptt import GuardedSwitch, Ptt, TransmittingError
from labctl.bench.relays import Relays
from labctl.errors import BenchError, InputError, LabctlError, LabctlWarning
from labctl.files.bench_file import BenchFile, Instrument
from labctl.tuner.spec import Tuner
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Driver, Switch, Vna
from labctl_drivers.registry import create_driver
from labctl_drivers.rig.interface import Rig


class Bench:
    """`with bench:` claims and connects, and afterwards switches the source off and takes the VNA off the line.

    With a radio in the bench file, every relay is guarded by its PTT.
    """

    def __init__(self, tuner: Tuner, wiring: BenchFile, resources: Mapping[str, str] | None = None) -> None:
        """`resources` stand in for those of the bench file, by role. Nothing is touched yet."""

        def address(role: str, instrument: Instrument) -> tuple[str, float, Mapping[str, object]]:
            resource = instrument.resource if resources is None else resources[role]
            return resource or "", instrument.timeout, instrument.options

        self.tuner = tuner
        self.wiring = wiring
        self.vna = Analyser(create_driver(wiring.vna.driver, Vna, *address("vna", wiring.vna)), self.require_receiving)
        switch = create_driver(wiring.switch.driver, Switch, *address("switch", wiring.switch))
        self.ptt = Ptt(create_driver(wiring.rig.driver, Rig, *address("rig", wiring.rig))) if wiring.rig else None
        self.switch = Relays(GuardedSwitch(switch, self.ptt) if self.ptt else switch, tuner, wiring)
        # Stand-ins are this process's own. The radio is shared: rigctld is made for that.
        self._to_claim = list(self._drivers.values()) if resources is None else []
        self._claims = ExitStack()
        self.identities: dict[str, str] = {}

    @property
    def _drivers(self) -> dict[str, Driver]:
        return {"vna": self.vna.driver, "switch": self.switch.driver}

    def __enter__(self) -> Self:
        try:
            locks = {instrument_lock(driver.resource): driver.resource for driver in self._to_claim}
            for lock, resource in locks.items():
                self._claims.enter_context(owning(lock, f"the instrument at {resource}"))
            self._connect()
        except BaseException:
            self._disconnect()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.make_safe()
        finally:
            self._disconnect()

    def reconnect(self) -> dict[str, LabctlError]:
        """Open the VNA and the switch unit afresh. Returns the failures, by role. Moves no relay."""
        failures: dict[str, LabctlError] = {}
        for role, driver in self._drivers.items():
            try:
                self.identities[role] = driver.open()
                if role == "switch":
                    self.switch.driver.check_channels(self.switch.channels)
            except LabctlError as error:
                failures[role] = error
        return failures

    def _connect(self) -> None:
        """Every failure is reported, so that one visit to the bench can mend them all."""
        failures = self.reconnect()
        if self.ptt:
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
        with suppress(LabctlError):  # The next action meets the same failure, and reports it.
            if self.ptt and self.ptt.state != "receiving" and not self.switch.is_resting:
                self.ptt.wait()

    def make_safe(self, *, park: bool = False) -> list[str]:
        """Source off, the park code if asked, and the VNA off the line.

        Each is tried whatever happens to the others. What could not be done is warned about, and returned.
        """
        actions: dict[str, Callable[[], None]] = {"switch the VNA's source off": self.vna.rf_off}
        actions["wait for the radio"] = self._outwait_transmission
        if park:
            actions["park the tuner"] = lambda: self.switch.set_code(self.switch.park_code)
        actions["take the VNA off the line"] = self.switch.rest
        failures = []
        for name, action in actions.items():
            try:
                action()
            except LabctlError as error:
                failures.append(f"could not {name}: {error}")
        if failures:
            warnings.warn("; ".join(failures) + ". Check the bench before transmitting", LabctlWarning, stacklevel=2)
        return failures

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
            raise BenchError("the bench could not be left safe; check it before transmitting")
