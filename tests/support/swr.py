"""A tuner, a load and an imperfect SWR bridge, worked out without the product's search."""

import numpy as np

import labctl
from labctl.procedures.swr_tune import SwrSteps
from labctl.rf import twoport
from labctl.tuner.live.antenna_memory import AntennaMemory
from labctl.tuner.live.swr_search import SwrSearch
from tests.support.atu100 import Firmware
from tests.support.brute_force import outcomes


class Bridge:
    """30 dB of directivity, up to 5 % of gain error and some noise. It shows `step`s up to `limit`."""

    def __init__(self, s, load, random, limit=9.99, step=0.01):
        self.s, self.load, self.code, self.writes = s, load, 0, 0
        self._random, self.limit, self._step = random, limit, step
        self._leak, self._gain = 10**-1.5 * np.exp(2j * np.pi * random.random()), random.uniform(0.95, 1.05)

    def set_code(self, code):
        self.code, self.writes = code, self.writes + 1

    def read_vswr(self):
        (s11, s12), (s21, s22) = self.s[self.code]
        gamma = (self.load - 50) / (self.load + 50)
        size = self._gain * abs(s11 + s12 * s21 * gamma / (1 - s22 * gamma) + self._leak)
        size = np.clip(size + self._random.normal(0, 0.005), 0, 0.999)
        return min(round((1 + size) / (1 - size) / self._step) * self._step, self.limit)

    @property
    def truth(self):
        """|reflection| and loss in dB of the present code."""
        size, loss, _ = outcomes(self.s[[self.code]], self.load)
        return size[0], loss[0]


def trials(source, tables, count, seed=0, by_firmware=False, **meter):
    """For each matchable load of VSWR 1.5 to 10: writes, truly within 1.5, excess loss, matched, load within its bound.

    `tables` has the true S of every code, by frequency.
    """
    random, rows = np.random.default_rng(seed), []
    for frequency, s in tables.items():
        useful = s[np.abs(s[:, 1, 0]) > 0.4]
        for vswr in np.exp(random.uniform(np.log(1.5), np.log(10), count // len(tables))):
            gamma = (vswr - 1) / (vswr + 1) * np.exp(2j * np.pi * random.random())
            size, loss, _ = outcomes(useful, load := 50 * (1 + gamma) / (1 - gamma))
            if (size <= 0.2).any():
                bridge = Bridge(s, load, random, **meter)
                if by_firmware:
                    firmware = Firmware(lambda code, b=bridge: (b.set_code(code), b.read_vswr())[1])
                    bridge.set_code(firmware.code)
                    excess = bridge.truth[1] - loss[size <= 0.2].min()
                    rows.append((firmware.writes, bridge.truth[0] <= 0.2, excess, bridge.read_vswr() <= 1.5, np.nan))
                    continue
                found = labctl.tune_by_swr(
                    source, frequency, bridge.set_code, bridge.read_vswr, meter_limit=bridge.limit
                )
                assert (found.code, found.relay_writes) == (bridge.code, bridge.writes)
                is_near = abs((found.load - 50) / (found.load + 50) - gamma) <= found.load_uncertainty
                excess = bridge.truth[1] - loss[size <= 0.2].min()
                rows.append((bridge.writes, bridge.truth[0] <= 0.2, excess, found.matched, is_near))
    return np.array(rows).T


def revisits(source, true_s, antenna, band, random, count=8):
    """Three tunes across a band. Then, for random matchable frequencies: whether the code from memory truly matches.

    `true_s` gives every code's S at a frequency. A band in which a tune finds no match gives nothing.
    """
    memory, found = AntennaMemory(), []

    def search_at(hertz):
        load = complex(twoport.impedance(antenna.reflection(hertz)))
        return SwrSearch(source, hertz, 1.5, 3.0, None, 9.99, memory.recall(hertz)), true_s(hertz), load

    bridge = Bridge(None, None, random)
    for share in random.permutation(3):
        search, bridge.s, bridge.load = search_at(band[0] + (band[1] - band[0]) * (share + random.random()) / 3)
        steps = SwrSteps(search, search.likeliest_code(bridge.code) if memory.spots else bridge.code)
        while not steps.is_done:
            bridge.set_code(steps.code)
            steps.add(bridge.read_vswr())
        if not steps.result().matched:
            return []
        memory.add_spot(search.spot(steps.code))
    for hertz in random.uniform(*band, count):
        search, s, load = search_at(hertz)
        size, loss, _ = outcomes(s, load)
        if ((size <= 0.2) & (loss <= 3)).any():
            found.append(size[search.likeliest_code(0)] <= 0.2)
    return found
