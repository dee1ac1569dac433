"""The best code by trying them all, worked in voltages and currents so that it shares no algebra with the search."""

import numpy as np


def outcomes(s, load, generator=50):
    """|reflection|, loss in dB and heat in dB of each two-port between a generator and a load."""
    gamma = (load - 50) / (load + 50)
    outgoing = s[:, 1, 0] / (1 - s[:, 1, 1] * gamma)
    back = s[:, 0, 0] + s[:, 0, 1] * gamma * outgoing
    volts, amps = 1 + back, (1 - back) / 50
    emf = volts + generator * amps
    delivered = np.abs(outgoing * (1 - gamma) / 50) ** 2 * np.real(load)
    available = np.abs(emf) ** 2 / (4 * np.real(generator))
    with np.errstate(all="ignore"):
        return (
            np.abs((volts - np.conj(generator) * amps) / emf),
            10 * np.log10(available / delivered),
            10 * np.log10(np.real(volts * np.conj(amps)) / delivered),
        )


def ranking(s, load, vswr=1.5, generator=50, criterion="loss", count=1):
    """Rows of the best few two-ports, and the outcomes of all."""
    size, loss, heat = outcomes(s, load, generator)
    within = np.flatnonzero(size <= (vswr - 1) / (vswr + 1))
    best = within[np.argsort({"loss": loss, "heat": heat, "vswr": size}[criterion][within])][:count]
    if len(best) < count:
        best = np.concatenate([best, np.argsort(size)[len(best) : count]])
    return best, size, loss, heat


def disc_loads(count, vswr=10, seed=0):
    """Impedances spread evenly over the area of the Smith chart within a VSWR."""
    rng = np.random.default_rng(seed)
    gamma = (vswr - 1) / (vswr + 1) * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return 50 * (1 + gamma) / (1 - gamma)


def share_matched(s, loads, vswr=1.5):
    """The share of the loads that at least one of the two-ports brings within a VSWR."""
    (s11, s12), (s21, s22) = s.transpose(1, 2, 0)
    limit, gamma = (vswr - 1) / (vswr + 1), (loads - 50) / (loads + 50)
    return np.mean([(np.abs(s11 + s12 * s21 * each / (1 - s22 * each)) <= limit).any() for each in gamma])
