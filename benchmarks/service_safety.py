"""The service under long seeded walks of requests and faults, on every switch driver."""

import tempfile
import warnings
from collections import Counter
from pathlib import Path

from tests.support.operator import walk
from tests.support.station import STATIONS, WIRINGS

SEEDS, STEPS = range(100, 104), 250


def main():
    warnings.simplefilter("ignore")
    for driver in WIRINGS | STATIONS:
        counts = Counter()
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                counts += walk(Path(folder), driver, seed, STEPS)
        print(f"{driver}: no offence in {len(SEEDS) * STEPS} events; {dict(counts)}", flush=True)


if __name__ == "__main__":
    main()
