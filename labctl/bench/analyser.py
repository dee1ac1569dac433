"""A VNA that remembers its sweep."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from labctl.errors import BenchError
from labctl.rf.arrays import Complexes
from labctl.rf.twoport import Z0
from labctl_drivers.interfaces import Sweep, Vna, VnaState

if TYPE_CHECKING:
    import skrf


class Analyser:
    def __init__(self, driver: Vna, after_reading: Callable[[], None] = lambda: None) -> None:
        """`after_reading` raises if the reading just taken must not be used."""
        self.driver = driver
        self._after_reading = after_reading
        self._sweep: Sweep | None = None
        self._state: VnaState | None = None

    def configure(self, sweep: Sweep) -> VnaState:
        """Apply a sweep and switch the source on. Returns the settings as the instrument reports them."""
        self._sweep, self._state = sweep, None
        return self.state

    @property
    def state(self) -> VnaState:
        """The settings in force. After `rf_off`, asking applies them again."""
        if self._sweep is None:
            raise BenchError("the VNA has no sweep yet; call `configure` first")
        if self._state is None:
            self._state = self.driver.configure(self._sweep)
        return self._state

    def read(self) -> Complexes:
        """One fresh sweep as an array (points, ports, ports)."""
        _ = self.state
        s = self.driver.measure()
        self._after_reading()
        return s

    def measure(self) -> "skrf.Network":
        """One fresh sweep."""
        import skrf

        s = self.read()
        return skrf.Network(frequency=skrf.Frequency.from_f(self.state.frequency, unit="Hz"), s=s, z0=Z0)

    def rf_off(self) -> None:
        self._state = None
        self.driver.rf_off()
