"""An operator on a bad day: a seeded walk through requests, key-downs, faults and restarts."""

import random
import time
from collections import Counter
from contextlib import suppress
from functools import partial

import labctl
from labctl.config.simulation_file import Doublet
from labctl.sim.antenna import load_antenna
from tests.support.live import eventually
from tests.support.station import MAGNETIC_LOOP, shack

FREQUENCIES = (3.6e6, 7.1e6, 7.104e6, 7.109e6, 14.2e6, 18.1e6, 28.5e6)
SOUND_ANTENNAS = (Doublet(), 50, 25 - 50j, 200, MAGNETIC_LOOP)
FAULTY_ANTENNAS = ("short", "open", {"kind": "coax", "length": 0.5, "end": "open"}, 1.2 + 5j, 3 - 400j)


class Operator:
    def __init__(self, station, rng):
        self.station, self.rng = station, rng

    def _ask(self, name, *arguments):
        with suppress(labctl.LabctlError):
            getattr(self.station if name == "tune" else self.station.service, name)(*arguments)

    def tune(self):
        self._ask("tune", self.rng.choice([None, None, self.rng.choice(FREQUENCIES)]))

    def request(self):
        others = [("bypass",), ("set_code", 1234), ("hold",), ("hold", False), ("match",), ("sweep", 7e6, 8e6, 5)]
        others += [("select_antenna", name) for name in self.station.service.status()["antennas"][:3]]
        others += [("select_antenna", "auto")] * 2 * (len(others) > 6)
        self._ask(*self.rng.choice(others))

    def change_band(self, frequency=None):
        self.station.radio.frequency = frequency = frequency or self.rng.choice([*FREQUENCIES, 50.1e6])
        status = self.station.service.status
        eventually(lambda: not (now := status())["safe_to_transmit"] or now["radio"]["frequency"] == frequency)

    def change_antenna(self, antenna=None):
        antenna = antenna or self.rng.choice([*SOUND_ANTENNAS, *SOUND_ANTENNAS, *FAULTY_ANTENNAS])
        # Between two jobs: nobody can know of a fault that comes after the reading.
        world = self.station.world
        for name in world.antennas.keys() - {None, "grounded"}:
            self.station.service._worker.run(partial(world.antennas.__setitem__, name, load_antenna(antenna)))

    def key_down(self):
        self.station.radio.transmitting = True

    def key_down_in_a_tune(self):
        self.station.key_down_after = self.station.moves + self.rng.randrange(1, 12)
        self._ask("tune", self.rng.choice(FREQUENCIES))

    def lose_the_radio(self):
        self.station.radio_fails = True
        eventually(lambda: not self.station.is_keyed_through)

    def listen(self):
        self.station.radio.transmitting, self.station.radio_fails, self.station.key_down_after = False, False, None
        time.sleep(self.rng.choice([0, 0.02, 0.12]))

    def lose_a_link(self):
        faults = self.station.simulator.faults
        if (role := self.rng.choice([*faults.links, "rig"])) == "rig":
            self.station.rigctld.disconnect()
        else:
            faults.inject(role, self.rng.choice(["drop", "error"]), self.rng.randrange(20))

    def _calm(self):
        self.listen()
        for link in self.station.simulator.faults.links.values():
            link.due.clear()

    def restart(self):
        station, before = self.station, self.station.service.status()
        self._calm()
        station.stop()
        assert (station.world.path, station.is_keyed_through) == ("transmit", False)
        assert not station.world.latches.energised
        station.drop_relays()
        status = station.start().status
        assert status()["mode"] == before["mode"]
        if before["mode"] == "manual":
            eventually(lambda: status()["state"] == "ready")
            assert station.world.code == before["code"]

    def recover(self):
        """A service that never said yes would pass all the rest."""

        def is_back():
            self._ask("select_antenna", "auto")
            self._ask("tune")
            time.sleep(0.1 * self.station.has_meter)  # The interlock closes in the next pause.
            return self.station.service.status()["safe_to_transmit"] and self.station.is_keyed_through

        self._calm()
        self.change_antenna(25 - 50j)
        self.change_band(7.1e6)
        eventually(is_back)


WEIGHTS = {
    "listen": 8,
    "tune": 3,
    "request": 4,
    "change_band": 4,
    "change_antenna": 3,
    "key_down": 1,
    "key_down_in_a_tune": 2,
    "lose_the_radio": 1,
    "lose_a_link": 2,
    "restart": 1,
}


def walk(folder, driver, seed, steps):
    """The counts of what happened. It fails at the service's first offence against the simulator's truth."""
    rng = random.Random(f"{driver} {seed}")
    events = rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=steps)
    settings = f"service.watch={('0', '80ms')[seed // 2 % 2]}", f"tuning.read={('direct', 'through')[seed % 2]}"
    with shack(folder, *settings, driver=driver) as station:
        station.start()
        for done, event in enumerate([*events, "recover"], start=1):
            getattr(Operator(station, rng), event)()
            assert station.offences == [], (station.offences, events[:done])
    assert (station.world.path, station.is_keyed_through) == ("transmit", False)
    return Counter(events) + Counter(moves=station.moves, safe=station.safe_statuses)
