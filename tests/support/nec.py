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

_WHOLE_FIELDS = {"GW": 2, "GA": 2, "GS": 2, "GM": 2, "GR": 2, "GX": 2}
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
        subprocess.run([program, "-i", "in", "-o", "out"], cwd=folder, check=True, capture_output=True)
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
