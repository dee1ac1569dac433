"""Tunes measured antennas on the simulated bench, and fits a measured step attenuator."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import labctl
from benchmarks.common import REAL, ROOT
from labctl.rf import twoport
from tests.support.brute_force import outcomes
from tests.support.rows import Rows, fit_rows
from tests.support.truth import all_codes_s


def antennas(folder):
    demo = ROOT / "configs" / "demo.yaml"
    with labctl.simulator(demo) as bench:
        truth = bench.world.circuit.tuner
    every_code = {}
    for read in ("direct", "through"):
        tunes, possible = [], []
        for path in sorted((REAL / "antennas").glob("*.s1p")):
            overrides = [f"bench.simulate.antenna={path}", f"tuning.read={read}", "steps=[sweep, fit, tune]"]
            for tune in labctl.run_experiment(labctl.load_experiment(demo, overrides), folder).tunes:
                if tune.frequency not in every_code:
                    every_code[tune.frequency] = all_codes_s(truth, tune.frequency)
                load = twoport.impedance(labctl.read_load(path).reflection([tune.frequency])[0])
                tunes.append(tune)
                if load.real > 0 and outcomes(every_code[tune.frequency], load)[0].min() <= 0.2:
                    possible.append(tune)
        print(
            f"read {read}: {len(tunes)} antenna-bands; a code exists for {len(possible)}; "
            f"{sum(tune.matched for tune in possible)} matched, worst measured VSWR "
            f"{max(tune.measured_vswr for tune in possible):.2f}; relay writes median "
            f"{np.median([tune.relay_writes for tune in tunes]):.0f}, most {max(tune.relay_writes for tune in tunes)}"
        )


def attenuator(folder):
    tuner = labctl.Tuner(name="pe43711b", banks=[{"name": f"b{i}", "kind": "opaque", "bits": 1} for i in range(7)])
    cube = labctl.import_folder(REAL / "switched" / "pe43711b", tuner, folder / "attenuator.h5")
    single, low = cube.codes & (cube.codes - 1) == 0, cube.frequency < 1e9
    model = fit_rows(Rows(tuner, cube.frequency, cube.codes[single], cube.read(single)))
    for code, measured in zip(cube.codes[~single], cube.read(~single), strict=True):
        decibels = 20 * np.log10(np.abs(model.s([code], cube.frequency[low])[0, :, 1, 0] / measured[low, 1, 0]))
        print(f"PE43711B code {code}: S21 within {np.sqrt(np.mean(decibels**2)):.3f} dB rms below 1 GHz")


def main():
    if not REAL.is_dir():
        print(f"skipped: the measured data is not at {REAL}")
        return
    warnings.simplefilter("ignore", labctl.LabctlWarning)
    with tempfile.TemporaryDirectory() as folder:
        antennas(Path(folder))
        attenuator(Path(folder))


if __name__ == "__main__":
    main()
