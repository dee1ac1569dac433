"""A bench as a self-test works it: it goes on past a stuck relay, and reads with no calibration."""

from collections.abc import Callable, Mapping

import numpy as np

from labctl.bench.bench import Bench
from labctl.config.bench_file import code_from, states_for
from labctl.errors import InstrumentError
from labctl.rf.arrays import Complexes
from labctl_drivers.errors import LinkError, SettingError
from labctl_drivers.switch.multiplexers import in_stages

# The least rms change that is put down to a relay, and not to drift.
LEAST_CHANGE = 0.001
_NOISE_MARGIN = 1.8
_STALE_SWEEPS = 2


def distance(first: Complexes, second: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(first - second) ** 2)))


class Controls:
    """Every movement passes the bench's guard. Nothing here reads a clock, so a replay takes the same course."""

    def __init__(self, bench: Bench, sleep: Callable[[float], None]) -> None:
        self.bench, self.sleep = bench, sleep
        self.bits = bench.wiring.bits[: bench.tuner.bits]
        self.stuck: dict[str, bool] = {}
        """Channels that did not read back as commanded, and whether each stayed closed."""
        self.wait = bench.wiring.settle
        """Seconds after which the relays are taken to have settled."""
        self.may_be_stale = True
        self.noise = 0.0
        """The rms difference between two sweeps of one state."""

    def drive(self, closed: Mapping[str, bool]) -> bool:
        """Command the channels that are not known to be stuck. Returns whether all now read as wanted."""
        guard = self.bench.switch.guard
        if free := {channel: state for channel, state in closed.items() if channel not in self.stuck}:
            try:
                guard.write(free)
            except (LinkError, SettingError):
                raise
            except InstrumentError:
                states = dict(zip(free, guard.read(list(free)), strict=True))
                unmoved = {channel: state for channel, state in states.items() if state != free[channel]}
                if not unmoved or len(set(free.values())) > 1:  # A failure to open keeps the others from closing.
                    raise
                self.stuck |= unmoved
        return all(self.stuck.get(channel, state) == state for channel, state in closed.items())

    def states(self, code: int) -> dict[str, bool]:
        return states_for(self.bits, code)

    def reachable(self, code: int) -> int:
        """The code that results from commanding this one, by the read-back."""
        states = self.states(code) | self.stuck
        return code_from(self.bits, (states[bit.channel] for bit in self.bits))

    def set_code(self, code: int, wait: float | None = None) -> None:
        self.drive(self.states(code))
        self.sleep(self.wait if wait is None else wait)

    def set_path(self, name: str) -> bool:
        """Break, then make. Returns False, having closed nothing, if a stuck channel rules the path out."""
        wiring = self.bench.wiring
        wanted = {channel: channel in wiring.paths[name] for channel in wiring.path_channels}
        if any(self.stuck.get(channel, state) != state for channel, state in wanted.items()):
            return False
        for stage in in_stages(self.bench.switch.guard.unit, wanted):
            if not self.drive(stage):
                return False
            self.sleep(self.wait)
        return True

    def read(self) -> Complexes:
        """The next sweep, without the column that a forward-only VNA does not measure."""
        s = self.bench.vna.read_raw()
        return s[:, :, :1] if self.bench.vna.driver.forward_only else s

    def look(self) -> Complexes:
        """A sweep of the present state, even from a VNA that hands out old ones."""
        for _ in range(_STALE_SWEEPS * self.may_be_stale):
            self.read()
        return self.read()

    def measure_noise(self, sweeps: int) -> tuple[Complexes, float]:
        """A sweep of the present state, and the noise in that state."""
        readings = [self.look(), *(self.read() for _ in range(sweeps - 1))]
        return readings[-1], float(np.median(list(map(distance, readings, readings[1:]))))

    def threshold(self, least: float = LEAST_CHANGE, noise: float = 0.0) -> float:
        """The distance above which two readings show different states."""
        return float(np.hypot(_NOISE_MARGIN * max(self.noise, noise), least))
