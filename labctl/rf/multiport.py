"""An N-port from the two-ports that it shows with its other ports terminated."""

from collections.abc import Mapping

import numpy as np

from labctl.rf.arrays import Complexes


def assembled(pairs: Mapping[tuple[int, int], Complexes], idle: Complexes) -> Complexes:
    """S, (F, N, N), from each pair's (F, 2, 2) and the reflection that each idle port saw, (F, N).

    With G those reflections, S (I - G S)^-1 gives the waves leaving the fully terminated network for waves that are
    added at its ports. Each pair gives a part of that one matrix. A reflection is the mean of all its readings.
    """
    ports = idle.shape[1]
    total, counts = np.zeros((len(idle), ports, ports), np.complex128), np.zeros((ports, ports))
    for pair, s in pairs.items():
        rows, columns = np.ix_(pair, pair)
        total[:, rows, columns] += s @ np.linalg.inv(np.eye(2) - idle[:, pair, None] * s)
        counts[rows, columns] += 1
    terminated = total / counts
    return np.asarray(np.linalg.solve(np.eye(ports) + terminated * idle[:, None, :], terminated), np.complex128)
