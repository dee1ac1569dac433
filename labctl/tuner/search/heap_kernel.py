"""The best codes of a search so far, as a heap with the worst on top, and the key that ranks them."""

from labctl.rf.arrays import Reals
from labctl.rf.compiled import inner

# The first three are in the order of `Criterion`. The last stops at a code within the limit, whatever it loses.
LEAST_LOSS, LEAST_HEAT, LEAST_VSWR, ANY_MATCH = range(4)

# Columns of the heap. Codes have at most 32 bits, so a float holds them exactly.
KEY, CODE, REFLECTED, INCIDENT = range(4)

# A heap that starts with this key takes only codes within the limit.
WORST_MATCH = -1e-100


@inner
def replace_worst(heap: Reals, key: float, code: int, reflected: float, incident: float) -> None:
    at = 0
    while True:
        child = 2 * at + 1
        if child + 1 < len(heap) and heap[child + 1, KEY] > heap[child, KEY]:
            child += 1
        if child >= len(heap) or heap[child, KEY] <= key:
            break
        for column in range(4):
            heap[at, column] = heap[child, column]
        at = child
    heap[at, KEY], heap[at, CODE], heap[at, REFLECTED], heap[at, INCIDENT] = key, code, reflected, incident


@inner
def rank_key(reflected: float, incident: float, limit: float, criterion: int) -> float:
    """Lower is better: negative for a code within the limit on |reflection|^2, otherwise |reflection|^2."""
    if criterion == LEAST_VSWR or reflected > limit * incident:
        return reflected / incident
    return -1 / (incident - reflected if criterion == LEAST_HEAT else incident)
