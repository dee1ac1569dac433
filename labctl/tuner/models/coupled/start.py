"""Where a coupled fit starts: the nominal circuit, written as the coupled model's matrix."""

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Relay, Tuner
from labctl.tuner.models.coupled.network import Network

# Ideal parts leave nodes floating and resonances undamped, and no fit finds its way out of those.
_TYPICAL_Q = {"F": 500.0, "H": 100.0}
_TYPICAL_RELAY = Relay(resistance=0.05, capacitance=0.5e-12)
_TYPICAL_STRAY = 2e-12
_TYPICAL_LEAD = 10e-9
_POINTS_TO_FOLLOW_PHASE = 64


def _realistic(tuner: Tuner) -> Tuner:
    """With typical losses and strays wherever the file gives none. An opaque mode is taken to change nothing."""
    banks = tuple(
        bank.model_copy(
            update={
                "q": bank.q or _TYPICAL_Q["F" if bank.kind.endswith("_c") else "H"],
                "stray": bank.stray or _TYPICAL_STRAY,
                "lead": bank.lead or _TYPICAL_LEAD,
            }
        )
        for bank in tuner.banks
    )
    relay = Relay(
        resistance=tuner.relay.resistance or _TYPICAL_RELAY.resistance,
        capacitance=tuner.relay.capacitance or _TYPICAL_RELAY.capacitance,
    )
    return tuner.model_copy(update={"banks": banks, "relay": relay})


def nominal_network(tuner: Tuner, base: int, frequency: Reals) -> Network:
    """The nominal circuit in the mode of `base`, continuous along frequency."""
    known = tuple(mode for mode in tuner.modes if mode.kind != "opaque")
    settings = tuner.settings(base)
    mode_code = sum(settings[mode.name] << tuner.mode_field.shift + i for i, mode in enumerate(known))
    real = _realistic(tuner)
    circuit = TunerCircuit(Tuner(name=tuner.name, banks=real.banks, modes=known, relay=real.relay, bridge=tuner.bridge))

    grid = np.union1d(frequency, np.geomspace(frequency[0], frequency[-1], _POINTS_TO_FOLLOW_PHASE))
    multiport = circuit.multiport(grid, mode_code)
    is_set = (base >> multiport.bits & 1).astype(bool)
    at_base = np.where(is_set, multiport.when_set, multiport.when_clear)
    change = np.where(is_set, multiport.when_clear, multiport.when_set) - at_base

    size = multiport.s.shape[-1]
    contacts = np.arange(2, size)
    s = np.linalg.solve(np.eye(size) - multiport.s * np.pad(at_base, ((0, 0), (2, 0)))[:, None], multiport.s)
    pivots = np.pad(1 / change - s[:, contacts, contacts], ((0, 0), (2, 0)), constant_values=1)
    scale = np.abs(pivots) ** -0.5 * np.exp(-0.5j * np.unwrap(np.angle(pivots), axis=0))
    matrix = s * scale[:, :, None] * scale[:, None, :]
    matrix[:, contacts, contacts] = 0

    by_bit = np.argsort(multiport.bits, kind="stable")
    order = np.concatenate([[0, 1], by_bit + 2])
    wanted: Complexes = matrix[np.ix_(grid.searchsorted(frequency), order, order)]
    return Network(base, multiport.bits[by_bit], (wanted + wanted.swapaxes(1, 2)) / 2)
