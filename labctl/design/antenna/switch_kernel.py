"""The port currents of many states, from the matrix of the feed and the switches."""

from labctl.rf.arrays import Complexes, Flags, Integers
from labctl.rf.compiled import compiled


@compiled
def solve_states(
    ports: Complexes,
    loads: Complexes,
    leaks: Flags,
    states: Integers,
    plain: int,
    live: Integers,
    work: Complexes,
    currents: Complexes,
    impedances: Complexes,
) -> None:
    """For 1 A into port 0. `loads` is (switches, 2), open then closed. `live` and `work` are scratch.

    Where a bit of `plain` is set there is no switch, only whole wire or a cut.
    """
    for row in range(len(states)):
        size = 1
        live[0] = 0
        work[0, 0] = ports[0, 0]
        for bit in range(len(loads)):
            closed, is_plain = states[row] >> bit & 1, plain >> bit & 1
            if closed or (leaks[bit] and not is_plain):  # Ideal open switches drop out.
                live[size] = bit + 1
                for j in range(size + 1):
                    work[size, j] = ports[bit + 1, live[j]]
                if not is_plain:
                    work[size, size] += loads[bit, closed]
                size += 1
        # Symmetric elimination from the last port up. Radiation keeps every pivot away from zero.
        for pivot in range(size - 1, 0, -1):
            inverse = 1 / work[pivot, pivot]
            for i in range(pivot - 1, -1, -1):
                factor = work[pivot, i] * inverse
                for j in range(i + 1):
                    work[i, j] -= factor * work[pivot, j]
                work[pivot, i] = factor
        impedances[row] = work[0, 0]
        if len(currents):
            currents[row, 0] = 1
            for i in range(1, size):
                total = 0j
                for j in range(i):
                    total -= work[i, j] * currents[row, live[j]]
                currents[row, live[i]] = total
