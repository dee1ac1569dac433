"""The voltage and current of each switched part and relay of a netlist, by ngspice."""

import subprocess
from collections import defaultdict

import numpy as np

from labctl.rf.nodal import GROUND

_LONGEST_LEAD = 1e-8


def stress_by_ngspice(netlist, code, frequency, load, power, folder, generator=50):
    """By bit: volts, amps, relay_volts and relay_amps."""
    omega, names, lines = 2 * np.pi * frequency, defaultdict(lambda: f"n{len(names)}", {GROUND: "0"}), []

    def add(kind, a, b, value):
        lines.append(f"{kind}{len(lines)} {names[a]} {names[b]} {value}")
        return lines[-1].split()[0]

    def metered(a):
        return (after := object()), add("v", a, after, 0)

    def impedance(a, b, z):
        add("r", a, middle := object(), z.real)
        add(*(("l", middle, b, z.imag / omega) if z.imag >= 0 else ("c", middle, b, -1 / (omega * z.imag))))

    add("v", source := object(), GROUND, f"dc 0 ac {np.sqrt(4 * np.real(generator) * power)}")
    impedance(source, netlist._ports[0][0], complex(generator))
    impedance(netlist._ports[1][0], GROUND, complex(load))
    for a, b, ohms in [*((*wire, 1e-6) for wire in netlist._wires), *(part[:3] for part in netlist._resistors)]:
        add("r", a, b, ohms)
    meters, coils, contacts = {}, {}, {}
    for part in netlist._capacitors:
        a, meters[part] = metered(part.a)
        add("c", a, part.b, part.value)
        add("r", a, part.b, 1 / (omega * part.value * part.loss or 1e-12))
    for number, part in enumerate(netlist._coils):
        a, meters[part] = metered(part.a)
        add("r", a, middle := object(), omega * part.value * part.loss or 1e-9)
        coils[number] = add("l", middle, part.b, part.value or 1e-18)
    lines += [
        f"k{n} {coils[first]} {coils[second]} {k}" for n, (first, second, k) in enumerate(netlist._couplings) if k
    ]
    for line in netlist._lines:
        lines.append(f"t{len(lines)} {names[line.a]} 0 {names[line.b]} 0 z0={line.impedance} td={line.delay}")
    for switch in netlist._switches:
        a, contacts[switch.bit] = metered(switch.a)
        is_closed = bool(code >> switch.bit & 1) == switch.closed_when_set
        add(*(("r", a, switch.b, switch.resistance) if is_closed else ("c", a, switch.b, switch.capacitance)))

    asked = []
    for switch in netlist._switches:
        leads = [coil.a for coil in netlist._coils if coil.b is switch.a and coil.value < _LONGEST_LEAD]
        outer = leads[0] if leads and not any(part.a is switch.a for part in meters) else switch.a
        if switch.closed_when_set:
            part = next(each for each in netlist._capacitors if each.b is outer)
            ends = part.a, part.b
        else:
            part = max((each for each in netlist._coils if each.b is switch.b), key=lambda each: each.value)
            ends = outer, switch.b
        across = [f"v({names[a]}) - v({names[b]})".replace("v(0)", "0") for a, b in (ends, (outer, switch.b))]
        asked += [across[0], f"i({meters[part]})", across[1], f"i({contacts[switch.bit]})"]
    control = [f"let q{n} = mag({each})\necho q $&q{n}" for n, each in enumerate(asked)]
    sweep = f"ac lin 1 {frequency} {frequency}"
    deck = ["tuner", *lines, ".option noopac rshunt=1e12", ".control", sweep, *control, "quit", ".endc", ".end"]
    (folder / "tuner.cir").write_text("\n".join(deck))
    run = subprocess.run(["ngspice", "-b", "tuner.cir"], cwd=folder, capture_output=True, text=True, check=False)
    values = [float(line.split()[1]) for line in run.stdout.splitlines() if line.startswith("q ")]
    sizes = np.reshape(values, (-1, 4)) * [2**0.5, 1, 2**0.5, 1]
    return dict(zip((switch.bit for switch in netlist._switches), sizes, strict=True))


def stress_error(stress, truth):
    """The worst error in a voltage or a current, as a share of the largest true one of its kind."""
    by_bit = {part["bit"]: [part[key] for key in ("volts", "amps", "relay_volts", "relay_amps")] for part in stress}
    found, true = np.array([by_bit[bit] for bit in truth]), np.array(list(truth.values()))
    return float((np.abs(found - true).reshape(-1, 2) / true.reshape(-1, 2).max(axis=0)).max())
