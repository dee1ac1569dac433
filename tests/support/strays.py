"""A tuner as a workshop might build it: wired here part by part, with strays that no tuner file can describe."""

from itertools import combinations

import numpy as np

from labctl.rf.nodal import GROUND, Netlist
from tests.support.rows import Rows, noise_like


class BuiltTuner:
    """Parts up to 10 % off, a bridge, coupling among all the coils, and stray capacitors between random nodes."""

    def __init__(self, tuner, seed=0, bridge=6e-12, strays=6):
        self.tuner, self.seed, self.bridge, self.strays = tuner, seed, bridge, strays

    def _netlist(self, mode):
        rng, net = np.random.default_rng(self.seed), Netlist()
        values = {bank.name: bank.values * rng.uniform(0.9, 1.1, bank.width) for bank in self.tuner.banks}
        banks = dict(zip(self.tuner.fields, self.tuner.banks, strict=True))
        contact = {"resistance": 0.04, "capacitance": 0.8e-12}
        nodes, coils, here = [], [], "in"
        for field in self.tuner.stages(mode):
            bank = banks[field]
            a = (bank.name, "a")
            b = GROUND if bank.kind.startswith("shunt") else (bank.name, "b")
            net.coil(here, a, rng.uniform(5e-9, 30e-9), 50)
            net.capacitor(a, GROUND, rng.uniform(1e-12, 8e-12))
            here = b or a
            for bit, value in enumerate(values[bank.name], field.shift):
                node = (bank.name, bit)
                nodes.append(node)
                if bank.kind in ("shunt_c", "series_c"):
                    net.capacitor(a, node, value, rng.uniform(400, 2000))
                    net.switch(node, b, bit, **contact)
                else:
                    coils.append(net.coil(a, node, value, rng.uniform(80, 250)))
                    net.switch(a, node, bit, closed_when_set=False, **contact)
                    a = node
            if bank.kind.endswith("_l"):
                net.wire(a, b)
        for (i, first), (j, second) in combinations(enumerate(coils), 2):
            net.couple(first, second, rng.uniform(0.05, 0.2) / (j - i) ** 2)
        for _ in range(self.strays if nodes else 0):
            i, j = rng.choice(len(nodes), 2, replace=False)
            net.capacitor(nodes[i], nodes[j], rng.uniform(0.5e-12, 2e-12))
        net.capacitor("in", here, self.bridge)
        net.port("in")
        net.port(here)
        return net

    def s(self, codes, frequency):
        codes = np.asarray(codes)
        result = np.empty((len(codes), np.size(frequency), 2, 2), dtype=complex)
        modes = codes & self.tuner.mode_field.mask
        for mode in set(modes.tolist()):
            result[modes == mode] = self._netlist(mode).solve(frequency).terminate(codes[modes == mode])
        return result

    def multiport(self, frequency, code=0):
        return self._netlist(code).solve(frequency)

    def rows(self, codes, frequency, noise=0.001):
        s = self.s(codes, frequency)
        s += noise_like(s, noise, np.random.default_rng(self.seed))
        return Rows(self.tuner, np.asarray(frequency, dtype=float), np.asarray(codes), s)


def every_state(multiport):
    """S of every setting of the banks, by code, from a multiport at one frequency with one contact for each bit."""
    order = np.argsort(multiport.bits)
    ports = np.concatenate([[0, 1], order + 2])
    s = multiport.s[0][np.ix_(ports, ports)][:, :, None]
    for contact in order[::-1]:
        gammas = multiport.when_clear[0, contact], multiport.when_set[0, contact]
        halves = [s[:-1, :-1] + s[:-1, -1:] * (s[-1:, :-1] * (g / (1 - g * s[-1, -1]))) for g in gammas]
        s = np.stack(halves, axis=-1).reshape(len(s) - 1, len(s) - 1, -1)
    return s.transpose(2, 0, 1)


def ideal(tuner):
    """The tuner as a file with nothing but nominal values would give it."""
    banks = [{"name": bank.name, "kind": bank.kind, "values": bank.values} for bank in tuner.banks]
    return type(tuner)(name=tuner.name, banks=banks, modes=tuner.modes)
