"""A tuner built more roughly than any tuner file can say, to test what must not rely on the file's circuit."""

from itertools import combinations

import numpy as np

from labctl.rf.nodal import GROUND, Netlist


def _capacitors(netlist, bank, first, a, b, rng):
    for bit, value in enumerate(bank.values, first):
        inner, contact = object(), object()
        netlist.capacitor(a, inner, value, rng.uniform(400, 2000))
        netlist.coil(inner, contact, rng.uniform(3e-9, 20e-9))
        netlist.capacitor(contact, GROUND, 0.3e-12)
        netlist.switch(contact, b, bit, resistance=rng.uniform(0.03, 0.1), capacitance=0.8e-12)


def _coils(netlist, bank, first, a, b, rng):
    coils = []
    for bit, value in enumerate(bank.values, first):
        inner, after, end = object(), object(), object()
        coils.append(netlist.coil(a, inner, value, 300))
        netlist.resistor(inner, after, 2 * np.pi * 7e6 * value / 250)
        netlist.switch(a, after, bit, closed_when_set=False, resistance=rng.uniform(0.03, 0.1), capacitance=2e-12)
        netlist.capacitor(after, GROUND, rng.uniform(0.5e-12, 2e-12))
        netlist.coil(after, end, 6e-9)
        a = end
    netlist.wire(a, b)
    for i, j in combinations(range(len(coils)), 2):
        netlist.couple(coils[i], coils[j], rng.uniform(0.03, 0.15) / (j - i) ** 2)


def rough_s(tuner, codes, frequency, seed):
    """Of capacitor and coil banks with uneven leads, contacts, strays and coupling, behind lengths of line."""
    s = np.empty((len(codes), len(frequency), 2, 2), dtype=complex)
    modes = codes & tuner.mode_field.mask
    for mode in np.unique(modes).tolist():
        netlist, a = Netlist(), object()
        netlist.port("in")
        netlist.port("out")
        netlist.capacitor("in", "out", 1e-12)
        netlist.line("in", a, 0.15, 60)
        for field in tuner.stages(mode):
            bank, rng = tuner.banks[tuner.fields.index(field)], np.random.default_rng([seed, field.shift])
            b, end = object(), object()
            if is_shunt := bank.kind.startswith("shunt"):
                netlist.wire(a, b)
            add = _capacitors if bank.kind.endswith("c") else _coils
            add(netlist, bank, field.shift, a, GROUND if is_shunt else b, rng)
            netlist.capacitor(b, GROUND, rng.uniform(2e-12, 8e-12))
            netlist.coil(b, end, rng.uniform(5e-9, 30e-9))
            a = end
        netlist.line(a, "out", 0.1)
        s[modes == mode] = netlist.solve(frequency).terminate(codes[modes == mode])
    return s
