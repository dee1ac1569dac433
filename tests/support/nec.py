"""nec2c as the outside reference for the antenna solver."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.io.nec.cards import read_cards
from labctl.rf.twoport import reflection

# Decks of tests/data/nec on which nec2c has not converged: junctions and a step in radius.
UNSETTLED = ("fan", "tee", "stepped")

_WHOLE_FIELDS = {"GW": 2, "GA": 2, "GH": 2, "GC": 2, "GS": 2, "GM": 2, "GR": 2, "GX": 2}
_NUMBER = r"-?\d+\.?\d*(?:E[-+]\d+)?"


class Reference(NamedTuple):
    frequency: np.ndarray
    impedance: np.ndarray
    peak_gain: np.ndarray
    efficiency: np.ndarray


def plain_deck(path, ground=None, finer=1, step=3):
    """The deck with its symbols worked out, on this ground, and with a pattern every `step` degrees.

    An odd `finer` cuts each segment of a deck with single-segment sources and loads into that many.
    """
    lines = ["CE"]
    for card in read_cards(Path(path)):
        if card.name in ("RP", "NE", "NH", "XQ") or (ground and card.name == "GN"):
            continue
        wholes = _WHOLE_FIELDS.get(card.name, 4)
        numbers = [card.whole(i) for i in range(wholes)] + card.reals(wholes, 7 if wholes == 2 else 6)
        if card.name == "GW":
            numbers[1] *= finer
        if card.name in ("EX", "LD"):
            for i in (2, 3) if card.name == "LD" else (2,):
                numbers[i] = numbers[i] and numbers[i] * finer - finer // 2
        if card.name == "GE" and ground == "free":
            numbers[0] = 0
        lines.append(" ".join([card.name, *(f"{number:.9g}" for number in numbers)]))
    lines += ["GN 1"] * (ground == "perfect")
    lines += [f"RP 0 {180 // step + 1} {360 // step} 1000 0 0 {step} {step}" if step else "XQ", "EN"]
    return "\n".join(lines) + "\n"


def run_nec2c(program, text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        subprocess.run([program, "-i", "in", "-o", "out"], cwd=folder, check=True, capture_output=True, timeout=300)
        output = Path(folder, "out").read_text()
    rows = []
    for part in output.split("FREQUENCY :")[1:]:
        feed = re.findall(_NUMBER, part.split("ANTENNA INPUT PARAMETERS")[1].splitlines()[3])
        gains = re.findall(r"^ +\S+ +\S+ +\S+ +\S+ +(-?\d+\.\d\d) ", part.partition("RADIATION PATTERNS")[2], re.M)
        efficiency = float(re.search(rf"EFFICIENCY *= *({_NUMBER})", part)[1]) / 100
        impedance = complex(float(feed[6]), float(feed[7]))
        rows.append((float(part.split()[0]) * 1e6, impedance, max(map(float, gains), default=np.nan), efficiency))
    return Reference(*map(np.array, zip(*sorted(rows, key=lambda row: row[0]), strict=True)))


def differences(solution, reference):
    """At each frequency: in reflection, and in peak gain in dB."""
    np.testing.assert_allclose(solution.frequency, reference.frequency, rtol=1e-4)
    gains = np.array([point.peak.gain_dbi for point in solution.points])
    return np.abs(reflection(solution.impedance) - reflection(reference.impedance)), np.abs(gains - reference.peak_gain)


def garden_antennas(megahertz):
    """Decks' geometry and source, by name: what amateurs put up for a band."""
    wave = 299.8 / megahertz
    half, quarter, high = 0.2425 * wave, 0.245 * wave, 2.5
    dipoles = {f"dipole at {h} m": f"GW 1 31 0 {-half} {h} 0 {half} {h} .001|GE 1|EX 0 1 16 0 1" for h in (3, 10)}
    drop = min(0.5 * half, 9)
    reach, tip = (half**2 - drop**2) ** 0.5, half / 31
    legs = "|".join(f"GW {n} 15 0 {side * tip} 12 0 {side * reach} {12 - drop} .001" for n, side in ((2, 1), (3, -1)))
    radial = f"GW 2 21 0 0 {high} {quarter} 0 {high} .001|GR 0 4"
    return dipoles | {
        "inverted V": f"GW 1 1 0 {-tip} 12 0 {tip} 12 .001|{legs}|GE 1|EX 0 1 1 0 1",
        "end-fed": f"GW 1 41 0 0 3 {2 * half * 1.1} 0 9 .001|GE 1|EX 0 1 4 0 1",
        "raised vertical": f"{radial}|GW 1 21 0 0 {high} 0 0 {high + quarter} .001|GE 1|EX 0 1 1 0 1",
    }


def over_soil(folder, geometry, megahertz, soil):
    path = Path(folder, "garden.nec")
    cards = f"{geometry}|LD 5 0 0 0 5.8e7|GN 2 0 0 0 {soil.permittivity} {soil.conductivity}|FR 0 1 0 0 {megahertz}"
    path.write_text(cards.replace("|", "\n"))
    return path
