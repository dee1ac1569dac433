"""Every single stuck relay of the example tuners, false alarms on healthy ones, and the cost of a diagnosis."""

import time
import tracemalloc
from collections import Counter

import numpy as np

from labctl.tuner.diagnosis.checklist import diagnose_rows
from tests.support.faults import EXAMPLES, example, faulty_rows, stuck
from tests.support.rows import fit_rows

HEALTHY_SEEDS = 20
DEMO_GRID = np.linspace(1.8e6, 54e6, 262)


def stuck_outcome(tuner, bit, state):
    diagnosis = diagnose_rows(faulty_rows(tuner, stuck(bit, state), seed=2 * bit + (state == "in")))
    found = [(finding.kind, finding.bits, finding.state) for finding in diagnosis.findings]
    if found == [("stuck_relay", (bit,), state)]:
        return "named with its state"
    if found == [("stuck_relay", (bit,), None)]:
        return "named"
    return "too small to see" if not found and diagnosis.relays[bit].status == "unchecked" else "WRONG"


def healthy(name, tuner):
    alarms, values, qs = 0, [], []
    for seed in range(HEALTHY_SEEDS):
        rows = faulty_rows(tuner, seed=seed)
        diagnosis = diagnose_rows(rows)
        alarms += diagnosis.health != "healthy"
        true = [(value, bank.q) for bank in rows.truth.banks for value in bank.values]
        for relay, (value, q) in zip(diagnosis.relays, true, strict=False):
            values.append(abs(relay.value - value) <= relay.uncertainty)
            qs.append((relay.q_low or 0) <= q <= (relay.q_high or np.inf))
    print(
        f"{name}: {alarms} false alarms in {HEALTHY_SEEDS}; the stated range holds the true value for "
        f"{np.mean(values):.1%} of parts, and the true Q for {np.mean(qs):.1%}"
    )


def process_seconds(function, rows):
    start = time.process_time()
    function(rows)
    return time.process_time() - start


def main():
    for name in EXAMPLES:
        tuner = example(name)
        outcomes = Counter(stuck_outcome(tuner, bit, state) for bit in range(tuner.bits) for state in ("in", "out"))
        print(f"{name}, stuck relays: {dict(outcomes)}")
        healthy(name, tuner)
    healthy("t-20 with 6 pF across it", example("t-20").model_copy(update={"bridge": 6e-12}))

    rows = faulty_rows(example("pi-20"), frequency=DEMO_GRID)
    fit_rows(rows)
    ours, fit = process_seconds(diagnose_rows, rows), process_seconds(fit_rows, rows)
    print(f"A cube like the demo's: {ours:.2f} s, {ours / fit:.2f} times the fit of its model")
    rows = faulty_rows(example("atu-100"), plan=range(1 << 15))
    tracemalloc.start()
    seconds = process_seconds(diagnose_rows, rows)
    print(f"32,768 rows: {seconds:.1f} s, at most {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB")


if __name__ == "__main__":
    main()
