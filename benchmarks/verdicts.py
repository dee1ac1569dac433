"""Whether "matched" is true: with faults of the feed line, an unknown cable and interference, all simulated."""

import numpy as np

from tests.support.atu100 import BANDS
from tests.support.rows import random_loads
from tests.support.verdicts import NO_ANTENNA_PATH, cable_of, extreme_loads, names, station

TUNERS = ("atu-100", "pi-20", "t-20")
WAYS = {"direct": (), "through": (NO_ANTENNA_PATH,), "direct, unchecked": ("bench.paths.through=null",)}


def false_matches():
    print("1000 loads of VSWR 50 to infinity on 9 bands, for each tuner and way of reading:")
    for tuner in TUNERS:
        for way, overrides in WAYS.items():
            with station(tuner, *overrides) as live:
                found = extreme_loads(live, 1000)
            left = found.loss > 3.5
            print(
                f"  {tuner:8} {way:18} {found.matched.sum()} matched, {(found.matched & left).sum()} of them over "
                f"3.5 dB (worst {found.loss[found.matched].max(initial=0):.2f} dB); "
                f"{(found.matched & found.possible).sum()} of {found.possible.sum()} that can be within 2.5 dB; "
                f"codes left with over 3.5 dB show VSWR {found.vswr[left].min():.1f} or more and dissipate at most "
                f"{found.dissipated[left].max():.0%}; feed line named {found.named.sum()} times"
            )


def cables():
    print("The built-in doublet on 9 bands, read through an unknown cable:")
    for tuner in TUNERS:
        for metres in (0, 0.1, 0.3, 2):
            overrides = (NO_ANTENNA_PATH, cable_of(metres))
            with station(tuner, *overrides) as live:
                together = [live.tune(frequency) for frequency in BANDS]
            apart = []
            for frequency in BANDS:
                with station(tuner, *overrides) as live:
                    apart.append(live.tune(frequency))
            figures = [
                f"{sum(result.matched and true.vswr <= 1.5 for result, true in tunes)} matched, "
                f"cable named in {sum(names(result, 'cable') for result, _ in tunes)}, "
                f"at most {max(result.relay_writes for result, _ in tunes)} writes"
                for tunes in (together, apart)
            ]
            print(f"  {tuner:8} {metres:3g} m: on one open bench {figures[0]}; each on a new one {figures[1]}")


def interference():
    print("300 matched loads of VSWR 1.5 to 10 on the ATU-100, tuned again with a carrier on the dial frequency:")
    for way, overrides in WAYS.items():
        for level in (-30, -10, 10):
            rng, rows = np.random.default_rng(0), []
            with station("atu-100", *overrides) as live:
                while len(rows) < 300:
                    frequency = BANDS[rng.integers(len(BANDS))]
                    live.world.antenna, live.world.interference = complex(random_loads(rng, 1, 1.5, 10)[0]), []
                    if live.tune(frequency)[1].vswr <= 1.45:
                        live.world.interference = [{"frequency": frequency, "level": level}]
                        result, _ = live.tune(frequency)
                        rows.append((result.relay_writes > 0, result.matched, names(result, "interference")))
            retuned, matched, named = np.sum(rows, axis=0)
            print(f"  {way:18} {level:3} dB: {retuned} retuned, {matched} matched, interference named {named} times")


def writes():
    """The loads and the margin of `benchmarks.service`."""
    print("1000 loads of VSWR 1.5 to 10 on the ATU-100, each tuned from the code of the last:")
    for read in ("direct", "through"):
        rng, counts = np.random.default_rng(0), []
        with station("atu-100") as live:
            for load in random_loads(rng, 1000, 1.5, 10):
                frequency, _ = BANDS[rng.integers(len(BANDS))], rng.integers(2)
                live.world.antenna = complex(load)
                counts.append(live.tune(frequency, read=read, margin=0.05)[0].relay_writes)
        shares = ", ".join(f"{count} in {share:.1%}" for count, share in enumerate(np.bincount(counts) / len(counts)))
        print(f"  {read:8} writes: {shares}")


if __name__ == "__main__":
    for benchmark in (false_matches, cables, interference, writes):
        benchmark()
