"""How much the chosen code truly loses over the true best of all 2^20, between grid frequencies."""

import numpy as np

from benchmarks.common import characterised
from labctl.tuner.circuit import TunerCircuit
from tests.support.brute_force import outcomes
from tests.support.rows import random_loads
from tests.support.truth import all_codes_s

FREQUENCIES = (3.55e6, 7.05e6, 14.15e6, 21.25e6, 28.45e6)
LOADS = 60


def regrets(model, s, frequency, loads):
    """For each matchable load: the excess loss in dB, and the true VSWR. `s` is the truth, for every code."""
    for load in loads:
        size, loss, _ = outcomes(s, load)
        if (size <= 0.2).any():
            code = model.match(frequency, load).code
            yield loss[code] - loss[size <= 0.2].min(), (1 + size[code]) / (1 - size[code])


def main():
    for name in ("pi-20", "t-20"):
        model, truth = characterised(name)
        print(f"{name}: {model.record.readings} readings, {model.error:.4f} rms in S on held-out codes")
        codes = np.random.default_rng(0).integers(1 << truth.bits, size=2000)
        errors = np.median(np.abs(model.s(codes, FREQUENCIES) - TunerCircuit(truth).s(codes, FREQUENCIES)), (0, 2, 3))
        print(f"  median error in S over the noise, by frequency: {np.round(errors / model.record.noise, 2)}")
        for most_vswr in (10, 50):
            rng, found = np.random.default_rng(0), []
            for frequency in FREQUENCIES:
                s = all_codes_s(truth, frequency)
                found.append(np.array(list(regrets(model, s, frequency, random_loads(rng, LOADS, 1, most_vswr)))))
            excess, vswr = np.concatenate(found).T
            worst = max(np.percentile(part[:, 0], 95) for part in found)
            print(
                f"  loads to VSWR {most_vswr}: {len(excess)} matchable; "
                f"95th percentile {np.percentile(excess, 95):.3f} dB "
                f"({worst:.3f} at the worst frequency); largest {excess.max():.3f} dB; "
                f"truly within the limit {np.mean(vswr <= 1.5):.1%}"
            )


if __name__ == "__main__":
    main()
