"""The antenna solver against nec2c in answers and in speed, new switch states, and the genetic search."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.common import REAL, ROOT
from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.goals import Judge, mismatch_db
from labctl.design.antenna.soil import SOILS
from labctl.design.antenna.solution import solve_antenna
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import System
from labctl.io.antenna_file import read_antenna
from labctl.rf.units import format_frequency
from tests.support.antennas import (
    LEAKY,
    antenna_of,
    bent_wire,
    linked_dipole,
    ring_of_parasites,
    rod_polarisability,
    solved_whole,
    switched_grid,
    switched_ladder,
    switched_tree,
)
from tests.support.nec import UNSETTLED, differences, garden_antennas, over_soil, plain_deck, run_nec2c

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
        solution = solve_antenna(read_antenna(path, ground=ground), refine=1)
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


def lossy_ground():
    print("Over poor, average and good soil on 80, 40 and 20 m: the worst difference from nec2c's GN 2")
    worst = {}
    for megahertz, soil in product((3.6, 7.1, 14.2), ("poor", "average", "good")):
        for name, geometry in garden_antennas(megahertz).items():
            with tempfile.TemporaryDirectory() as folder:
                path = over_soil(folder, geometry, megahertz, SOILS[soil])
                (point,), theirs = solve_antenna(read_antenna(path)).points, run_nec2c(NEC2C, plain_deck(path, step=2))
                errors = abs(point.impedance / theirs.impedance[0] - 1), abs(point.peak.gain_dbi - theirs.peak_gain[0])
                worst[name] = np.maximum(worst.get(name, 0), errors)
                if errors[0] > 0.03 or errors[1] > 0.2:
                    ours = [solve_antenna(read_antenna(path), refine=n).impedance[0] for n in (1, 3, 9)]
                    finer = [run_nec2c(NEC2C, plain_deck(path, finer=n, step=0)).impedance[0] for n in (1, 3, 5)]
                    print(f"  {name}, {megahertz}, {soil}: ours {np.round(ours, 1)}, nec2c {np.round(finer, 1)}")
    for name, (impedance, gain) in worst.items():
        print(f"  {name}: {impedance:.1%}, {gain:.2f} dB")


def end_caps():
    """On lengths, divisions and decks that the end cap's constants were not chosen on."""
    errors = []
    for half, refine in product((0.03, 0.08, 0.13, 0.4), (1, 2, 5)):
        system = System(antenna_of([((0, 0, -half), (0, 0, half))], (0, 0.5)), [1e6], refine)
        drive = system.mesh.incidence.T @ np.repeat(system.mesh.lengths / 2, 2)
        ours = (drive @ np.linalg.solve(system.matrix(1e6), drive)).imag / (2e6 * np.pi)
        true, longer = rod_polarisability(half, 1e-3), rod_polarisability(half + 1e-3, 1e-3)
        errors.append((ours - true) / (longer - true))
    print(f"End caps: rods of 60 to 800 radii are within {np.abs(errors).max():.2f} radii of their length at each end")
    random, gaps = np.random.default_rng(18), []
    for _ in range(40):
        radius, count = 10 ** random.uniform(-3.3, -2.2), 2 * int(random.integers(5, 11)) + 1
        halves = 0.49 * random.uniform(0.98, 1.02) * np.array([1.05, 1, 0.94, 0.93])[: random.integers(2, 5)]
        places = np.cumsum(random.uniform(0.3, 0.5, len(halves)))
        wires = [
            f"GW {n + 1} {count} {x} {-y} 0 {x} {y} 0 {radius}"
            for n, (x, y) in enumerate(zip(places, halves, strict=True))
        ]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "yagi.nec")
            path.write_text("\n".join([*wires, "GE 0", f"EX 0 2 {count // 2 + 1} 0 1", "FR 0 1 0 0 145"]))
            gaps.append(differences(solve_antenna(read_antenna(path), refine=1), run_nec2c(NEC2C, plain_deck(path))))
    (gamma, gain), (worst_gamma, worst_gain) = np.median(gaps, axis=0).ravel(), np.max(gaps, axis=0).ravel()
    print(f"  40 random Yagis: median {gamma:.3f}, {gain:.2f} dB; worst {worst_gamma:.3f}, {worst_gain:.2f} dB")


def sweeps():
    """At 1,000 unknowns nec2c solves a tenth of the frequencies, and its time is scaled up."""
    raised = "GM 0 0 0 0 0 0 0 2\nGE 1\nGN 2 0 0 0 13 .005"
    for unknowns, share, end in ((200, 1, "GE 0"), (1000, 10, "GE 0"), (200, 1, raised)):
        with tempfile.TemporaryDirectory() as folder:
            deck, text = Path(folder, "bent.nec"), bent_wire(unknowns).replace("GE 0", end)
            deck.write_text(text)
            solution = solve_antenna(read_antenna(deck), 27.5e6)
            wall, processor = timed(lambda deck=deck: solve_antenna(read_antenna(deck)), 1 + 4 // share)
            deck.write_text(text.replace("FR 0 50", f"FR 0 {50 // share}"))
            start = np.array([time.perf_counter(), os.times().children_user])
            subprocess.run([NEC2C, "-i", "bent.nec", "-o", "out"], cwd=folder, check=True)
            theirs = ([time.perf_counter(), os.times().children_user] - start) * share
        print(
            f"50 frequencies, {solution.unknowns} unknowns, ground {solution.antenna.ground}: {wall:.2f} s "
            f"({processor:.2f} s of processor); nec2c {theirs[0]:.2f} s ({theirs[1]:.2f} s); "
            f"{theirs[0] / wall:.1f}x ({theirs[1] / processor:.1f}x)"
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
        **{f"new: random tree {seed}": switched_tree(16, seed) for seed in (1, 2)},
        **{f"new: ladder {seed}": switched_ladder(16, seed) for seed in (1, 2)},
    }
    for (name, antenna), band in product(antennas.items(), ([14e6], [21e6, 21.2e6, 21.45e6])):
        gamma, gain = Judge(System(antenna, band), band, (70, 30), "total").figures(np.arange(1 << 16))
        wins = [
            sum(int(genetic_search(costs.__getitem__, 16, 6553, seed)[1].min() == costs.min()) for seed in range(10))
            for costs in (gamma.max(axis=0), -gain.min(axis=0), (mismatch_db(gamma) - gain).max(axis=0))
        ]
        print(f"  {name}, {format_frequency(band[0])}: {wins}")


def main():
    warnings.simplefilter("ignore")
    for part in (agreement, convergence, lossy_ground, end_caps, sweeps) * bool(NEC2C) + (new_states, genetic):
        part()


if __name__ == "__main__":
    main()
