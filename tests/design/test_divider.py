import itertools
import tracemalloc

import numpy as np
import pytest
from skrf.circuit import Circuit

from labctl.config.design_file import load_design
from labctl.design.base import UnreachableError
from labctl.errors import InputError, LabctlWarning
from labctl.io.networks.data import renormalised
from labctl.workflows.design import design_divider
from tests.support.dividers import CENTRE, connections, random_divider, random_wide_divider

FREQUENCY = CENTRE * np.array([0.31, 0.8, 1.0, 1.27, 1.9])
DESIGNS = {
    "1:3:4:3:1": lambda: design_divider("1:3:4:3:1", frequency=CENTRE),
    "16 in rows": lambda: design_divider(outputs=16, frequency=CENTRE, links=[0.3, 0, 0.1], spread=0.1),
    "2 random": lambda: random_divider(2, seed=1),
    "7 random, lossy": lambda: random_divider(7, seed=2, loss=0.5, impedance=75),
    "16 random": lambda: random_divider(16, seed=3),
    "unequal ports, long resistors": lambda: random_divider(
        4, seed=4, impedance=[50, 75, 30, 50, 93], resistor_length=0.06, resistor_impedance=80
    ),
    "random star, long resistors": lambda: random_wide_divider(4, "star", seed=5, resistor_length=0.1),
    "random polygon, lossy": lambda: random_wide_divider(4, "polygon", seed=6, loss=0.5),
    "three ways, no resistors": lambda: random_wide_divider(3, None, seed=7),
}


def circuit_s(design, frequency):
    return Circuit(connections(design, frequency)[0]).network.s


@pytest.fixture(params=DESIGNS)
def design(request):
    return DESIGNS[request.param]()


def test_s_and_figures_equal_scikit_rf(design):
    truth, response = circuit_s(design, FREQUENCY), design.response(FREQUENCY)
    among = truth[:, 1:, 1:]
    assert np.abs(design.s(FREQUENCY) - renormalised(truth, design.terminations, 50)).max() < 1e-9
    assert np.abs(response.input_reflection - truth[:, 0, 0]).max() < 1e-9
    assert np.abs(response.transmission - truth[:, 1:, 0]).max() < 1e-9
    assert np.abs(response.output_reflection - np.einsum("fii->fi", among)).max() < 1e-9
    worst = np.abs(among * (1 - np.eye(design.tree.outputs))).max(axis=(1, 2))
    assert np.abs(10 ** (-response.isolation_db / 20) - worst).max() < 1e-9
    assert np.abs(design.coupling(design.tree.outputs, 1, FREQUENCY) - truth[:, -1, 1]).max() < 1e-9


def test_chosen_outputs_leave_the_others_terminated():
    truth, ports = circuit_s(random_divider(7, seed=2, impedance=75), FREQUENCY), np.array([0, 6, 2, 3])
    some = random_divider(7, seed=2, impedance=75, only=[6, 2, 3]).s(FREQUENCY)
    assert np.abs(some - renormalised(truth[:, ports[:, None], ports], 75, 50)).max() < 1e-9


@pytest.mark.parametrize("failure", ["matched", "open", "short"])
def test_internal_waves_equal_scikit_rf(design, failure):
    rng, outputs, z0 = np.random.default_rng(0), design.tree.outputs, design.reference
    drive = rng.normal(size=outputs) + 1j * rng.normal(size=outputs)
    state = design.combine(drive, FREQUENCY, {2: failure})
    nodes, lines = connections(design, FREQUENCY, {2: {"matched": 0, "open": 1, "short": -1}[failure]})
    circuit, sent = Circuit(nodes), np.r_[0, np.delete(drive, 1)]
    voltages = circuit.voltages(np.abs(sent) ** 2, np.angle(sent)) / np.sqrt(2)
    flat = [(network.name, port) for node in nodes for network, port in node]
    volts = dict(zip(flat, voltages.T, strict=True))
    for branch in design.branches:
        starts = np.cumsum([0, *(line.length for line in branch.lines)])
        for line, start, network, peak in zip(
            branch.lines, starts, lines[branch.name], state.peak_voltages[branch.name], strict=False
        ):
            # The voltages at a line's two ends fix the waves all along it.
            near, far, exponent = volts[network.name, 0], volts[network.name, 1], design._exponent(FREQUENCY)
            before, after, whole = (exponent * line.length * part for part in (0.3, 0.7, 1))
            voltage = (near * np.sinh(after) + far * np.sinh(before)) / np.sinh(whole)
            current = (near * np.cosh(after) - far * np.cosh(before)) / np.sinh(whole) / line.impedance
            cut = state.cut(f"{branch.name}@{start + 0.3 * line.length:.15f}")
            assert np.abs(cut.towards_outputs - (voltage + z0 * current) / (2 * np.sqrt(z0))).max() < 1e-9
            assert np.abs(cut.towards_common - (voltage - z0 * current) / (2 * np.sqrt(z0))).max() < 1e-9
            along = np.linspace(0, 1, 2001)[:, None] * whole
            standing = np.abs((near * np.sinh(whole - along) + far * np.sinh(along)) / np.sinh(whole))
            assert peak == pytest.approx(np.sqrt(2) * standing.max(axis=0), rel=1e-5, abs=1e-9)
    resistors = {network.name[1:]: network for node in nodes for network, _ in node if network.name[0] == "R"}
    assert resistors.keys() == state.resistors.keys()
    for name, network in resistors.items():
        ends, ((_, b), (_, d)) = [volts[network.name, end] for end in (0, 1)], np.moveaxis(network.a, 0, -1)
        heat = sum((near.conj() * (d * near - far) / b).real for near, far in (ends, ends[::-1]))
        assert np.abs(state.resistors[name] - heat).max() < 1e-9
    assert np.abs(state.output - np.abs(circuit.network.s[:, 0] @ sent) ** 2).max() < 1e-9


def test_one_of_four_amplifiers_fails(configs):
    found = load_design(configs / "designs" / "combiner.yaml").as_dict()["combiner"]
    assert found["output"] == pytest.approx(1000 * (3 / 4) ** 2)
    assert found["resistors"] == pytest.approx({"1-4": 62.5, "1-2": 0, "3-4": 125})


def test_konins_five_way_divider(configs):
    design = load_design(configs / "designs" / "divider-5.yaml")
    found = design.as_dict()
    assert [each["loss_db"] for each in found["channels"]] == pytest.approx([10.79, 6.02, 4.77, 6.02, 10.79], abs=0.005)
    assert found["prototype"]["bandwidth"] == pytest.approx(1.132, abs=5e-4)
    assert not found["flagged"]
    # His tree is in a lost figure, so the channels compare as a set: the widest that he gives for each share.
    limits = [(10.6, 11.6), (5.3, 6.2), (4.7, 5.3), (5.3, 6.2), (10.6, 11.6)]
    for channel, (low, high) in zip(found["channels"], limits, strict=True):
        assert low <= channel["min_loss_db"] < channel["max_loss_db"] <= high
    assert found["over_band"]["output_vswr"] < 3
    assert [each["phase_slope_deg"] for each in found["channels"]] == pytest.approx([-725.33] * 5, rel=0.01)


def test_konins_4096_way_divider(configs):
    response = load_design(configs / "designs" / "divider-4096.yaml", ["divider.points=101"]).over_band
    assert [response.loss_db.min(), response.loss_db.max()] == pytest.approx([36.7, 37.9], abs=0.05)
    assert response.worst_figures(1)["output_vswr"] <= 1.2


@pytest.mark.filterwarnings("ignore::labctl.errors.LabctlWarning")
@pytest.mark.parametrize("topology", ["star", "polygon"])
@pytest.mark.parametrize("ways", range(3, 9))
def test_n_way_dividers_equal_scikit_rf_and_are_ideal_at_the_centre(ways, topology):
    rng = np.random.default_rng(ways)
    unequal = {"powers": rng.uniform(1, 3, ways), "impedance": rng.uniform(30, 90, ways + 1)}
    for keys in ({"outputs": ways}, {"outputs": ways, "bandwidth": 0.7}, unequal):
        design = design_divider(frequency=CENTRE, topology=topology, **keys)
        truth, shares = circuit_s(design, FREQUENCY), keys.get("powers", np.ones(ways))
        assert np.abs(design.s(FREQUENCY) - renormalised(truth, design.terminations, 50)).max() < 1e-9
        (centre,) = truth[FREQUENCY == CENTRE]
        assert max(abs(centre[0, 0]), np.abs(centre[1:, 1:]).max()) < 1e-9
        assert centre[1:, 0] / centre[1, 0] == pytest.approx(np.sqrt(shares / shares[0]))


@pytest.mark.parametrize(("ways", "source", "load"), [(3, 50, 50), (4, 50, 75), (8, 25, 50)])
def test_a_plain_star_follows_konins_equations_4_and_11(ways, source, load):
    keys = {"outputs": ways, "frequency": CENTRE, "impedance": [source, load]}
    star, polygon = (design_divider(topology=kind, **keys).as_dict() for kind in ("star", "polygon"))
    assert star["impedances"] == pytest.approx([np.sqrt(ways * source * load)] * ways)
    assert star["prototype"]["ratio"] == pytest.approx(ways * source / load)
    assert star["resistors"] == pytest.approx([load] * ways)
    assert polygon["resistors"] == pytest.approx([ways * load] * (ways * (ways - 1) // 2))


@pytest.mark.parametrize("keys", [{"powers": [1, 1]}, {"powers": [1, 2, 2]}, {"outputs": 4}])
def test_unequal_ports_are_matched_and_isolated_at_the_centre(keys):
    shares = np.array(keys.get("powers", [1] * 4))
    design = design_divider(frequency=CENTRE, impedance=[50, 75, 75, 30, 93][: len(shares) + 1], **keys)
    s = circuit_s(design, np.array([CENTRE]))[0]
    assert np.abs(s[1:, 0]) ** 2 == pytest.approx(shares / shares.sum())
    assert max(abs(s[0, 0]), np.abs(s[1:, 1:]).max()) < 1e-9


def test_one_port_impedance_stays_a_number():
    assert design_divider([1, 1], frequency=CENTRE, impedance="75").request.impedance == 75


def test_chosen_pairs_and_the_phase_slope_equal_scikit_rf():
    design = random_divider(5, seed=8, pairs="4:2,1:5", points=21)
    frequency, found = design.over_band.frequency, design.as_dict()
    truth = circuit_s(design, frequency)
    for pair, (one, other) in zip(found["pairs"], [(4, 2), (1, 5)], strict=True):
        isolation = -20 * np.log10(np.abs(truth[:, one, other]))
        assert [pair["isolation_db"], pair["min_isolation_db"]] == pytest.approx([isolation[10], isolation.min()])
    slopes = np.polyfit(frequency / CENTRE, np.degrees(np.unwrap(np.angle(truth[:, 1:, 0]), axis=0)), 1)[0]
    assert [each["phase_slope_deg"] for each in found["channels"]] == pytest.approx(slopes)


def test_the_standing_wave_follows_the_cuts_along_a_path():
    design = design_divider(outputs=4, frequency=CENTRE, links=[0.6])
    state = design.combine(10, 1.1 * CENTRE, {3: "open"})
    for name, start, end in (("3-4", 0, 0.85), ("3", 0.85, 1.1)):
        places, volts = state.standing_wave(name)
        assert [places[0], places[-1]] == pytest.approx([start, end])
        cuts = [state.cut(f"{name}@{abs(place - start):.12f}").voltage for place in places]
        assert volts == pytest.approx(np.sqrt(2) * np.abs(cuts))


@pytest.mark.filterwarnings("ignore::labctl.errors.LabctlWarning")
@pytest.mark.parametrize("outputs", [2, 3, 6, 11, 16])
def test_any_split_is_exact_matched_isolated_and_in_phase_at_the_centre(outputs):
    powers = np.random.default_rng(outputs).uniform(1, 4, outputs)
    s = circuit_s(design_divider(powers, frequency=CENTRE), np.array([CENTRE]))[0]
    assert np.abs(s[1:, 0]) ** 2 == pytest.approx(powers / powers.sum())
    assert np.abs(np.angle(s[1:, 0] / s[1, 0])).max() < 1e-8
    assert max(abs(s[0, 0]), np.abs(s[1:, 1:]).max()) < 1e-8


def test_an_even_split_in_two_is_a_wilkinson():
    found = design_divider([1, 1], frequency=CENTRE).as_dict()
    assert found["impedances"] + found["resistors"] == pytest.approx([70.7107, 70.7107, 100])


@pytest.mark.parametrize("keys", [{"bandwidth": 1.0}, {"band": "0.5GHz:1.2GHz"}])
def test_the_whole_divider_keeps_the_ripple_asked_for(keys):
    design = design_divider([1, 2, 5], frequency=CENTRE, ripple=0.04, **keys)
    assert np.abs(circuit_s(design, np.linspace(0.5e9, 1.5e9, 81))[:, 0, 0]).max() <= 0.0401


@pytest.mark.filterwarnings("ignore:.*lie outside")
@pytest.mark.parametrize("keys", [{}, {"topology": "star"}, {"impedance": [50, 75]}])
@pytest.mark.parametrize("powers", [[1, 10], [1, 2], [3, 1, 5]])
def test_with_no_band_the_ripple_is_kept_over_the_band_reported(powers, keys):
    design = design_divider(powers, frequency=CENTRE, **keys)
    worst = np.abs(circuit_s(design, np.linspace(*design.band, 241))[:, 0, 0]).max()
    assert worst <= 0.05 * (1 + 1e-6)
    assert design.ripple["met"]
    assert design.ripple["reached"] == pytest.approx(worst)


def test_a_missed_ripple_is_reported():
    with pytest.warns(LabctlWarning, match="the ripple of 0.05 .* is missed.*leaving out `output_sections`"):
        design = design_divider([1, 10], frequency=CENTRE, ripple=0.05, output_sections=1)
    assert not design.as_dict()["ripple"]["met"]
    assert np.abs(circuit_s(design, np.linspace(*design.band, 41))[:, 0, 0]).max() > 0.06


def test_lines_are_kept_within_limits_or_flagged():
    for powers in ([1, 10], [1, 11], [1, 1, 12]):  # These take many sections.
        assert all(10 <= ohms <= 130 for ohms in design_divider(powers, frequency=CENTRE).as_dict()["impedances"])
    with pytest.warns(LabctlWarning, match="try leaving out `sections`"):
        design_divider([1, 10], frequency=CENTRE, sections=1)
    with pytest.warns(LabctlWarning, match="outside 10 to 130 ohm.*a ratio above 13"):
        found = design_divider([1, 100], frequency=CENTRE).as_dict()
    beyond = [ohms for ohms in found["impedances"] if not 10 <= ohms <= 130]
    assert [each["impedance"] for each in found["flagged"]] == beyond != []


def test_no_links_on_a_grid_beat_the_chosen_ones():
    def vswr(links):
        design = design_divider(outputs=8, frequency=CENTRE, band="0.9GHz:1.4GHz", points=31, min_link=0.1, links=links)
        assert min(design.links) >= 0.1
        return np.abs(design.over_band.input_reflection).max()

    assert vswr("best") <= min(map(vswr, itertools.product(np.linspace(0.1, 0.85, 14), repeat=2))) + 1e-4


def test_phase_departure_survives_lines_that_turn_between_points():
    design = design_divider(outputs=4, frequency=CENTRE, links=[60], band="0.9GHz:1.1GHz", points=11)
    frequency = design.over_band.frequency
    phase = np.unwrap(np.angle(circuit_s(design, frequency)[:, 1, 0] * np.exp(121j * np.pi * frequency / CENTRE)))
    expected = np.degrees(phase - np.polyval(np.polyfit(frequency / CENTRE, phase, 1), frequency / CENTRE))
    assert design.over_band.phase_departure_deg[:, 0] == pytest.approx(expected, abs=1e-6)


def test_4096_different_outputs_need_no_full_matrix(configs):
    design = load_design(configs / "designs" / "divider-4096.yaml", ["divider.spread=1%", "divider.points=31"])
    tracemalloc.start()
    response = design.over_band
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert len(np.unique(response.transmission[0])) == 4096
    # Driven backwards with the conjugate of its own outputs, it returns their sum of powers.
    through = response.transmission[0]
    state = design.combine(through.conj(), response.frequency[0])
    assert state.output[0] == pytest.approx(np.sum(np.abs(through) ** 2) ** 2)
    with pytest.raises(InputError, match="too large to build"):
        load_design(configs / "designs" / "divider-4096.yaml", ["divider.only=null"]).s(CENTRE)


def test_too_many_frequencies_for_so_many_outputs_are_refused():
    design, frequency = design_divider(outputs=1024, frequency=CENTRE, links=0), np.linspace(1e9, 2e9, 5000)
    with pytest.raises(InputError, match="the limit is 4096 frequencies"):
        design.response(frequency)
    with pytest.raises(InputError, match="the limit is 4096 frequencies"):
        design.combine(1, frequency)


def branches(*names):
    return [{"outputs": name, "lines": [70]} for name in names]


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"powers": [1, 0]}, InputError, "must be above 0"),
        ({"powers": [1]}, InputError, "from 2 to"),
        ({"powers": "1,5:2,5"}, InputError, "write decimal points"),
        ({}, InputError, "give one of"),
        ({"powers": [1] * 5, "sections": 2}, UnreachableError, "3 sections or more"),
        ({"powers": [1, 2], "bandwidth": 1.95}, UnreachableError, "12 is the limit"),
        ({"outputs": 6}, InputError, "use `powers`"),
        ({"outputs": 16, "links": [0.1, 0.2]}, InputError, "need 3 lengths"),
        ({"outputs": 2, "ripple": 0.1}, InputError, "only with `powers`"),
        ({"outputs": 2, "only": [3]}, InputError, "no output 3"),
        ({"outputs": 2, "combine": {"failed": [3]}}, InputError, "no output 3"),
        ({"outputs": 2, "combine": {"drive": [1, 2, 3]}}, InputError, "`drive` has 3 values"),
        ({"outputs": 2, "combine": {"cuts": ["2-3"]}}, InputError, "no branch '2-3'"),
        ({"outputs": 2, "combine": {"cuts": ["2@0.3"]}}, InputError, "past the end"),
        ({"branches": branches("1", "2")}, InputError, "1-2, is missing"),
        ({"branches": branches("1-3", "1", "2")}, InputError, "must fork into two"),
        ({"branches": [{"outputs": "1-3", "resistor": 50}, *branches(*"123")]}, InputError, "write `star` or"),
        ({"branches": [{"outputs": "1-3", "star": [50, 60]}, *branches(*"123")]}, InputError, "has 3 resistors"),
        ({"outputs": 65, "topology": "star"}, InputError, "up to 64 outputs"),
        ({"outputs": 4, "impedance": "50,75,75"}, InputError, "`impedance` has 3 values"),
        ({"outputs": 2, "impedance": "50,75+5j"}, InputError, "resistances only"),
        ({"outputs": 2, "impedance": "37,5"}, InputError, "write 37.5 for one impedance"),
        ({"outputs": 2, "pairs": "1:3"}, InputError, "no output 3"),
        ({"outputs": 2, "pairs": "1:1"}, InputError, "two different outputs"),
        ({"outputs": 2, "resistor_impedance": 50}, InputError, "only with `resistor_length`"),
        ({"branches": branches("1-2", "1", "2", "2")}, InputError, "given twice"),
        ({"branches": branches("1-3", "1-2", "2-3", "1", "2", "3")}, InputError, "2-3"),
    ],
)
def test_impossible_requests_say_why(keys, error, message):
    with pytest.raises(error, match=message):
        design_divider(frequency=CENTRE, **keys)


def test_a_design_file_of_version_1_and_its_printed_branches_open(configs):
    design = load_design(configs.parent / "tests" / "data" / "design-v1.yaml")
    found = design.as_dict()
    assert found["at_centre"]["input_vswr"] == pytest.approx(75**2 / 50 / 2 / 50)
    assert found["at_centre"]["phase_spread_deg"] == pytest.approx(36)
    assert design_divider(frequency=14.2e6, branches=found["branches"]).branches == design.branches
