"""The design tools against their papers' figures, and the tree solver against scikit-rf's `Circuit`."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from skrf.circuit import Circuit

from benchmarks.common import ROOT
from labctl.config.design_file import load_design
from labctl.io.tuner_file import load_tuner
from labctl.workflows.design import design_divider, design_match
from labctl.workflows.tuner_design import design_tuner
from tests.support.brute_force import disc_loads, share_matched
from tests.support.dividers import CENTRE, connections
from tests.support.matching import PAPER, best_least_gain, hertz, paper_load
from tests.support.truth import all_codes_s

DESIGNS = ROOT / "configs" / "designs"
FREQUENCY = CENTRE * np.linspace(0.5, 1.5, 101)
KONIN = ("10.6 to 11.6", "5.9 to 6.2", "4.7 to 5.3", "5.3 to 6.0", "10.6 to 10.9")


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def matching():
    with tempfile.TemporaryDirectory() as folder:
        load = paper_load(Path(folder))
        design_match(load, hertz(PAPER[0][0]))  # Imports are not counted.
        for band, printed, least, _ in PAPER:
            safest, seconds = timed(design_match, load, hertz(band))
            flat, flat_seconds = timed(design_match, load, hertz(band), criterion="flat", min_gain=least)
            # The same problem scaled to 50 ohm.
            rival, rival_seconds = timed(best_least_gain, safest.frequency, 50 * safest.ends.load)
            print(
                f"omega {band}: least gain {safest.gain.min():.4f} in {seconds:.2f} s "
                f"(differential evolution {rival:.4f} in {rival_seconds:.2f} s); "
                f"flatness {flat.as_dict()['flatness']:.4f} (printed {printed}) in {flat_seconds:.2f} s"
            )


def konins_dividers():
    five = load_design(DESIGNS / "divider-5.yaml").as_dict()
    for each, printed in zip(five["channels"], KONIN, strict=True):
        print(
            "output {output}: {loss_db:.2f} dB, {min_loss_db:.2f} to {max_loss_db:.2f}".format(**each), f"({printed})"
        )
    print("output VSWR {output_vswr:.2f} (3), isolation {isolation_db:.1f} dB (10)".format(**five["over_band"]))
    for outputs in (8, 64, 4096):
        for name, overrides in (("his", ()), ("best", ["divider.links=best"])):
            design = load_design(DESIGNS / f"divider-{outputs}.yaml", overrides)
            loss, figures = design.over_band.loss_db, design.as_dict()["over_band"]
            vswr = "VSWR in {input_vswr:.2f}, out {output_vswr:.2f}".format(**figures)
            print(f"{outputs} outputs, {name} links: {loss.min():.2f} to {loss.max():.2f} dB, {vswr}")


def varied(outputs):
    return design_divider(outputs=outputs, frequency=CENTRE, links=[0.3], spread=0.02)


def joined_elements(design):
    """Each fork and its lines as one ready three-port. Given line by line, `Circuit` runs out of memory."""
    tree, elements = design.tree, []
    for fork, stem in enumerate(tree.stems):
        branches = [{"outputs": "1-2", "resistor": tree.branches[stem].resistor}]
        for side in (1, 2):
            lines = [line._asdict() for line in tree.branches[2 * fork + side].lines]
            branches.append({"outputs": side, "lines": lines})
        elements.append(Circuit(connections(design_divider(frequency=CENTRE, branches=branches), FREQUENCY)[0]).network)
        elements[-1].name = f"fork{fork}"

    def feed(branch):
        return elements[(branch - 1) // 2], 1 + (branch - 1) % 2

    def port(name):
        return Circuit.Port(elements[0].frequency, name), 0

    ports = [[port("in"), (elements[0], 0)], *([port(f"out{leaf}"), feed(leaf)] for leaf in tree.leaves.tolist())]
    return ports + [[feed(stem), (elements[fork], 0)] for fork, stem in enumerate(tree.stems.tolist()) if fork]


def against_scikit_rf():
    design = varied(256)
    response, seconds = min((timed(design.response, FREQUENCY) for _ in range(5)), key=lambda run: run[1])
    s, full_seconds = min((timed(design.s, FREQUENCY) for _ in range(3)), key=lambda run: run[1])
    nodes = joined_elements(design)
    truth, peer = timed(lambda: Circuit(nodes, auto_reduce=True).network.s)
    error = max(np.abs(s - truth).max(), np.abs(response.transmission - truth[:, 1:, 0]).max())
    print(
        f"256 outputs: scikit-rf {peer:.2f} s; every channel's figures {1e3 * seconds:.1f} ms ({peer / seconds:.0f}x); "
        f"the full matrix {1e3 * full_seconds:.0f} ms ({peer / full_seconds:.0f}x); largest difference {error:.1e}"
    )


def largest():
    _, seconds = timed(lambda: varied(4096).response(FREQUENCY))
    tracemalloc.start()
    varied(4096).response(FREQUENCY)
    print(f"4096 outputs, built and analysed: {seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


def tuner():
    like = load_tuner(ROOT / "configs" / "tuners" / "atu-100.yaml")
    design, seconds = timed(design_tuner, "3.5MHz:30MHz", like=like, relays=15)
    print(f"15 relays: designed and checked in {seconds:.0f} s; uncovered share of 5,000 random loads by brute force:")
    for frequency in (3.5e6, 3.8e6, 7.1e6, 14.2e6, 21.2e6, 28e6, 30e6):
        every = (all_codes_s(each, frequency).reshape(-1, 2, 2) for each in (design.tuner, like))
        ours, theirs = (1 - share_matched(s, disc_loads(5000)) for s in every)
        print(f"{frequency / 1e6:5.1f} MHz: {ours:.2%} (the ATU-100's own values {theirs:.2%})")


def main():
    tuner()
    matching()
    konins_dividers()
    largest()
    against_scikit_rf()


if __name__ == "__main__":
    main()
