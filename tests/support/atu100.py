"""The ATU-100's own way of tuning (firmware 3.2, 7x7), written from a description of it, as a baseline.

It knows only S, which is 100 times the SWR. Its quirks are kept: the last pass lowers any code above 34 unchecked,
and readings stuck at 999 run the scans to their end.
"""

from contextlib import suppress

import numpy as np

from labctl.rf import twoport
from tests.support.brute_force import outcomes
from tests.support.rows import random_loads
from tests.support.truth import all_codes_s

LADDER = (0, 12, 24, 32, 44, 56, 64, 80, 96, 112)
GOOD = 120
BANDS = (1.9e6, 3.65e6, 7.1e6, 10.125e6, 14.175e6, 18.118e6, 21.225e6, 24.94e6, 28.5e6)


class _FinishedError(Exception):
    pass


def _bar(s):
    return s + s // 20


class Firmware:
    """`vswr(code)` is its SWR meter. Codes are those of configs/tuners/atu-100.yaml."""

    def __init__(self, vswr, side=0):
        self._vswr = vswr
        self.banks = {"l": 0, "c": 0, "side": side}
        self.writes = self.readings = self.waited_ms = self.s = 0
        with suppress(_FinishedError):
            self._tune()

    @property
    def code(self):
        return self.banks["c"] | self.banks["l"] << 7 | self.banks["side"] << 14

    def _write(self, **banks):
        self.banks.update(banks)
        self.writes += len(banks)
        self.waited_ms += 15 * len(banks)

    def _read(self, after_ms=0, finish_below=0):
        self.waited_ms += after_ms
        self.readings += 1
        self.s = int(min(100 * self._vswr(self.code), 999))
        if self.s < finish_below:
            raise _FinishedError
        return self.s

    def _scan_c(self):
        self._write(c=0)
        kept, bar = 0, _bar(self._read())
        for c in LADDER[1:]:
            self._write(c=c)
            if self._read() >= bar:
                break
            kept, bar = c, _bar(self.s)
            if self.s < GOOD:
                break
        self._write(c=kept)

    def _coarse(self):
        kept, bar = {"l": 0, "c": 0}, _bar(self.s)
        for coil in LADDER:
            self._write(l=coil)
            self._scan_c()
            if self._read() >= bar:
                break
            kept, bar = {"l": coil, "c": self.banks["c"]}, _bar(self.s)
            if self.s < GOOD:
                break
        self._write(**kept)
        self.waited_ms += 10

    def _fine(self, bank, half, stride, top):
        low, high = max(0, self.banks[bank] - half), min(top, self.banks[bank] + half)
        self._write(**{bank: low})
        kept, best = low, self._read()
        for code in range(low + stride, high + 1, stride):
            self._write(**{bank: code})
            if all(self._read(wait) >= best for wait in (0, 10, 10)):
                break
            kept, best = code, self.s
            if best < GOOD:
                break
        self._write(**{bank: kept})

    def _side_pass(self):
        self._coarse()
        self._read(finish_below=GOOD)
        for bank in ("l", "c"):
            self._fine(bank, 16 if self.banks[bank] >= 64 else 12, 4, 127)
            self._read(finish_below=GOOD)

    def _tune(self):
        self._read(finish_below=110)
        self._write(l=0, c=0)
        untuned = self._read(65, finish_below=110)
        self._side_pass()
        if not (self.s < 200 and untuned - self.s > 100):
            first, first_banks = self.s, dict(self.banks)
            self._write(l=0, c=0)
            self._write(side=1 - self.banks["side"])
            self._read(15 + 50, finish_below=GOOD)
            self._side_pass()
            if self.s > first:
                self._write(**first_banks)
        self._fine("l", 4, 1, 31)
        if self.s >= GOOD:
            self._fine("c", 4, 1, 31)


def contest(service, bench, count, seed=0):
    """The service and the firmware on the same tuner and loads, each judged by the tuner's true S-parameters."""
    rng = np.random.default_rng(seed)
    truth = {frequency: all_codes_s(bench.world.circuit.tuner, frequency) for frequency in BANDS}
    rows = []
    for load in random_loads(rng, count, 1.5, 10):
        frequency = BANDS[rng.integers(len(BANDS))]
        size, loss, _ = outcomes(truth[frequency], load)
        vswr = twoport.vswr(size)
        theirs = Firmware(vswr.__getitem__, side=int(rng.integers(2)))
        bench.world.antenna = complex(load)
        ours = service.tune(frequency)
        assert ours.code == bench.world.code
        row = {"possible": vswr.min() <= 1.5, "least_loss": loss.min()}
        for name, code, writes in (("our", ours.code, ours.relay_writes), ("their", theirs.code, theirs.writes)):
            row |= {f"{name}_writes": writes, f"{name}_matched": vswr[code] <= 1.5, f"{name}_loss": loss[code]}
        rows.append(row)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
