"""The antenna solver against nec2c in answers and in speed, new switch states, and the genetic search."""

import os
import shutil
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import REAL, ROOT
from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.goals import Judge, mismatch_db
from labctl.design.antenna.solution import solve_antenna
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import System
from labctl.io.antenna_file import read_antenna
from labctl.rf.units import format_frequency
from tests.support.antennas import LEAKY, bent_wire, linked_dipole, ring_of_parasites, solved_whole, switched_grid
from tests.support.nec import UNSETTLED, differences, plain_deck, run_nec2c

NEC2C = shutil.which("nec2c")


def timed(function, repeats=1):
    """The least wall time and the least processor time."""
    times = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        function()
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    return np.min(times, axis=0)


def agreement():
    print("Deck: frequencies within 0.05 of nec2c in reflection; worst reflection, peak gain and power balance")
    if not REAL.is_dir():
        print(f"  skipped: the published decks are not at {REAL}")
    for path in sorted((REAL / "nec").glob("*.nec")):
        ground = "perfect" if "GN\t2" in path.read_text() else None
        solution = solve_antenna(read_antenna(path, ground=ground))
        gamma, gain = differences(solution, run_nec2c(NEC2C, plain_deck(path, ground)))
        balance = max(abs(point.radiated_power() / point.power - point.efficiency) for point in solution.points)
        print(f"  {path.stem}: {np.mean(gamma <= 0.05):.0%}; {gamma.max():.3f}, {gain.max():.2f} dB, {balance:.1e}")


def convergence():
    print("Where they differ: impedance and peak gain as the segments are cut finer")
    decks = ROOT / "tests" / "data" / "nec"
    for path in (REAL / "nec" / "caphat_dipole_40m_sy.nec", *(decks / f"{name}.nec" for name in UNSETTLED)):
        if path.exists():
            ground, row = ("perfect", 0) if "caphat" in path.name else (None, -1)
            for finer in (1, 3, 9):
                point = solve_antenna(read_antenna(path, ground=ground), refine=finer).points[row]
                print(f"  {path.stem}, labctl x{finer}: {point.impedance:.1f}, {point.peak.gain_dbi:.2f} dBi")
            for finer in (1, 3, 9, 27, 81) if ground else (1, 3, 9):
                theirs = run_nec2c(NEC2C, plain_deck(path, ground, finer, step=6))
                print(f"  {path.stem}, nec2c x{finer}: {theirs.impedance[row]:.1f}, {theirs.peak_gain[row]:.2f} dBi")


def sweeps():
    """At 1,000 unknowns nec2c solves a tenth of the frequencies, and its time is scaled up."""
    for unknowns, share in ((200, 1), (1000, 10)):
        with tempfile.TemporaryDirectory() as folder:
            deck = Path(folder, "bent.nec")
            deck.write_text(bent_wire(unknowns))
            solution = solve_antenna(read_antenna(deck), 27.5e6)
            wall, processor = timed(lambda deck=deck: solve_antenna(read_antenna(deck)), 1 + 2 // share)
            deck.write_text(bent_wire(unknowns).replace("FR 0 50", f"FR 0 {50 // share}"))
            start = np.array([time.perf_counter(), os.times().children_user])
            subprocess.run([NEC2C, "-i", "bent.nec", "-o", "out"], cwd=folder, check=True)
            theirs = ([time.perf_counter(), os.times().children_user] - start) * share
        print(
            f"50 frequencies, {solution.unknowns} unknowns: {wall:.2f} s ({processor:.2f} s of processor); "
            f"nec2c {theirs[0]:.2f} s ({theirs[1]:.2f} s); {theirs[0] / wall:.1f}x ({theirs[1] / processor:.1f}x)"
        )


def new_states():
    """In processor time."""
    states = np.random.default_rng(1).integers(0, 1 << 26, 200)
    for name, contacts in (("ideal", None), ("leaky", LEAKY)):
        antenna = linked_dipole(np.arange(4, 184, 7) / 200, contacts=contacts, segments=200)
        system = System(antenna, [21e6])
        switched, matrix = Switched(antenna, system.reduce(21e6)), system.matrix(21e6)
        expected = np.array([solved_whole(system, 21e6, state, matrix) for state in states[:50]])
        error = np.abs(switched.impedance(states[:50]) / expected - 1).max()
        feed = system.port_vectors(21e6)[:, 0]
        whole = timed(lambda matrix=matrix, feed=feed: np.linalg.solve(matrix, feed), 50)[1]
        many = timed(lambda switched=switched: switched.impedance(states), 9)[1] / len(states)
        singly = timed(lambda s=switched: [s.impedance([state]) for state in states], 9)[1] / len(states)
        print(
            f"A state of 26 {name} switches, {len(matrix)} unknowns: whole matrix {whole * 1e6:.0f} us; "
            f"{whole / many:.0f}x faster in a batch, {whole / singly:.0f}x singly; equal to {error:.0e}"
        )


def genetic():
    print("Seeds of 10 that find the optimum of 16 switches in 6553 states, for VSWR, gain and their mix")
    antennas = {
        "ring of parasites": ring_of_parasites(16),
        "linked dipole": linked_dipole(np.linspace(0.04, 0.93, 16), contacts=LEAKY),
        "grid": switched_grid(16),
        "leaky grid": switched_grid(16, contacts=LEAKY),
    }
    for (name, antenna), band in product(antennas.items(), ([14e6], [21e6, 21.2e6, 21.45e6])):
        gamma, gain = Judge(System(antenna, band), band, (70, 30), "total").figures(np.arange(1 << 16))
        wins = [
            sum(int(genetic_search(costs.__getitem__, 16, 6553, seed)[1].min() == costs.min()) for seed in range(10))
            for costs in (gamma.max(axis=0), -gain.min(axis=0), (mismatch_db(gamma) - gain).max(axis=0))
        ]
        print(f"  {name}, {format_frequency(band[0])}: {wins}")


def main():
    for part in (agreement, convergence, sweeps) * bool(NEC2C) + (new_states, genetic):
        part()


if __name__ == "__main__":
    main()
