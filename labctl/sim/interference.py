"""Carriers that the simulated antenna picks up, as a VNA's receiver shows them."""

from collections.abc import Sequence

import numpy as np

from labctl.config.simulation_file import Carrier
from labctl.rf.arrays import Complexes, Reals


def picked_up(
    carriers: Sequence[Carrier], gains: Complexes, grid: Reals, if_bandwidth: float, random: np.random.Generator
) -> Complexes:
    """What the carriers add to S11 and S12, (F, 2). `gains` is the transmission of each from antenna to receiver.

    The IF filter has two poles, and is 3 dB down at half the bandwidth from the point. A carrier is not locked
    to the VNA, so each reading finds it at a new phase.
    """
    waves = gains * [10 ** (carrier.level / 20) for carrier in carriers]
    offsets = grid[:, None] - [carrier.frequency for carrier in carriers]
    filtered = waves / np.hypot(1, (2 * offsets / if_bandwidth) ** 2)
    phases = random.uniform(-np.pi, np.pi, (len(grid), 2, len(carriers)))
    return np.asarray((filtered[:, None] * np.exp(1j * phases)).sum(axis=-1))
