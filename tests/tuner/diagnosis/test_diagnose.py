import numpy as np
import pytest

from labctl.errors import InputError
from labctl.tuner.description import Mode, Tuner
from labctl.tuner.diagnosis.checklist import diagnose_rows
from labctl.tuner.diagnosis.comparison import compare_rows
from labctl.tuner.diagnosis.results import Limits
from tests.support.faults import example, faulty_rows, ideal, intermittent, opaque, stuck, swapped

PI, T, ATU = example("pi-20"), example("t-20"), example("atu-100")
BRIDGED = T.model_copy(update={"bridge": 6e-12})
BYPASSED = Tuner(name="bypassed", banks=ATU.banks, modes=(*ATU.modes, Mode(name="bypass", kind="bypass")))
LINES = Tuner.model_validate(
    {
        "name": "lines",
        "banks": [
            {"name": "line", "kind": "line", "values": ["0.5m", "1m", "2m", "4m"], "q": 80},
            {"name": "c", "kind": "bypassed_c", "values": ["2nF", "1nF", "470pF"], "q": 500},
        ],
    }
)


def found(rows, **limits):
    return [(finding.kind, *finding.bits) for finding in diagnose_rows(rows, Limits(**limits)).findings]


def unchecked(diagnosis):
    return {item.check for item in diagnosis.unchecked}


def with_part(tuner, index, **changes):
    banks = [bank.model_dump() | (changes if place == index else {}) for place, bank in enumerate(tuner.banks)]
    return Tuner.model_validate(tuner.model_dump() | {"banks": banks})


@pytest.mark.parametrize(
    ("tuner", "plan", "rough"),
    [
        (PI, "minimal", False),
        (BRIDGED, "quick", False),
        (T, "varied", True),
        (ATU, "random", True),
        (LINES, "quick", 0),
    ],
)
def test_a_healthy_tuner_is_measured_from_its_ideal_file(tuner, plan, rough):
    rows = faulty_rows(tuner, plan=plan, rough=rough)
    diagnosis = diagnose_rows(rows)
    assert diagnosis.health == "healthy"
    true = [(value, bank.q) for bank in rows.truth.banks for value in bank.values]
    for relay, (value, q) in zip(diagnosis.relays, true, strict=False):
        assert abs(relay.value - value) < 2 * relay.uncertainty < 0.6 * value
        assert rough or (relay.q_low or 0) / 1.3 < q < 1.3 * (relay.q_high or np.inf)


def test_q_is_a_bound_where_noise_hides_the_loss():
    relays = diagnose_rows(faulty_rows(PI)).relays
    assert relays[0].q is None
    assert 20 < relays[0].q_low < 1000
    assert relays[13].q == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize(
    ("tuner", "bit", "state", "told"),
    [
        (PI, 0, "in", None),
        (PI, 5, "out", "out"),
        (PI, 13, "in", "in"),
        (BRIDGED, 10, "out", "out"),
        (T, 18, "in", "in"),
        (ATU, 14, "in", "in"),
        (ATU, 14, "out", "out"),
        (BYPASSED, 15, "in", "in"),
        (LINES, 2, "in", "in"),
        (LINES, 5, "out", "out"),
    ],
)
def test_a_stuck_relay_is_named(tuner, bit, state, told):
    (finding,) = diagnose_rows(faulty_rows(tuner, stuck(bit, state), "quick")).findings
    assert (finding.kind, finding.bits) == ("stuck_relay", (bit,))
    assert finding.state in (told, state)


def test_a_finding_names_the_bank_bit_and_part():
    (finding,) = diagnose_rows(faulty_rows(PI, stuck(10, "in"), "quick")).findings
    assert finding.summary == "l bit 3 (0.64 uH, code bit 10) is stuck in."


@pytest.mark.parametrize(
    ("tuner", "fault", "plan", "expected"),
    [
        (PI, swapped(0, 1), "quick", [("swapped_relays", 0, 1)]),
        (T, swapped(3, 11), "quick", [("swapped_relays", 3, 11)]),
        (ATU, lambda codes: codes ^ 1 << 9, "quick", [("inverted_relay", 9)]),
        (PI, intermittent(11, 0.05), "random", [("intermittent_relay", 11)]),
        (ATU, intermittent(4, 0.5, "in"), "random", [("intermittent_relay", 4)]),
        (PI, lambda codes: codes & ~4 | 1 << 12, "quick", [("stuck_relay", 2), ("stuck_relay", 12)]),
        (BYPASSED, stuck(15, "out"), "random", [("stuck_relay", 15)]),
    ],
)
def test_other_faults_of_relays_are_named(tuner, fault, plan, expected):
    assert found(faulty_rows(tuner, fault, plan)) == expected


def test_one_lapse_among_thousands_of_rows_is_found():
    codes = np.arange(0, 1 << 15, 11)
    rows = faulty_rows(ATU, lambda c: c ^ (c == 1100) * 32, codes, frequency=np.linspace(2e6, 12e6, 10))
    (finding,) = diagnose_rows(rows).findings
    assert (finding.kind, finding.bits) == ("intermittent_relay", (5,))
    assert "(row 100)" in finding.evidence


@pytest.mark.parametrize(("code", "read_as"), [(8, 7), (3 << 7, 0), (27 << 7, 0)])
def test_one_spoilt_reading_of_the_minimal_plan_is_named(code, read_as):
    rows = faulty_rows(PI, lambda codes: np.where(codes == code, read_as, codes), frequency=np.linspace(3e6, 18e6, 10))
    (finding,) = diagnose_rows(rows).findings
    assert f"row {rows.codes.tolist().index(code)} (code {code})" in finding.evidence


def test_a_resonant_row_of_a_rough_tuner_is_not_called_spoilt():
    assert not found(faulty_rows(T, rough=True, seed=0, frequency=np.linspace(1.8e6, 10.8e6, 16)))


@pytest.mark.parametrize("tuner", [PI, ATU])
def test_reversed_ports(tuner):
    rows = faulty_rows(tuner, plan="quick")
    rows.s = rows.s[..., ::-1, ::-1]
    assert found(rows) == [("reversed_ports",)]


def test_wrong_and_lossy_parts():
    values = [*PI.banks[0].values[:3], 180e-12, *PI.banks[0].values[4:]]
    assert found(faulty_rows(with_part(PI, 0, values=values), None, "quick", described=lambda _: PI)) == [
        ("part_value", 3)
    ]
    lossy = faulty_rows(with_part(PI, 1, q=40), None, "quick")
    assert not found(lossy)
    assert ("low_q", 13) in found(lossy, min_q=60)


def test_faults_of_the_measurement():
    rows = faulty_rows(PI, plan="quick")
    assert found(rows, max_noise=0.0005) == [("noisy",)]
    true = rows.s
    rows.s = true * 1.03
    assert found(rows) == [("non_passive",)]
    rows.s = true * [[1, 0.95], [1, 1]]
    assert ("non_reciprocal",) in found(rows)
    rows.s = true * np.exp(0.03j * np.linspace(0, 1, len(true)))[:, None, None, None]
    assert found(rows) == [("drift",)]
    assert not found(rows, max_drift=0.05)
    rows.s = true.copy()
    rows.s[30, 4] = np.nan
    assert found(rows) == [("invalid_data",)]


def test_forward_only_and_one_port_readings_still_name_a_relay():
    rows = faulty_rows(PI, stuck(9, "out"), "quick")
    rows.s[..., 1] = 0
    assert found(rows) == [("stuck_relay", 9)]
    assert "reciprocity" in unchecked(diagnose_rows(rows))
    rows.s, rows.ports = rows.s[..., :1, :1], 1
    assert found(rows) == [("stuck_relay", 9)]


def test_an_opaque_tuner_is_judged_by_pairs_of_codes():
    healthy = diagnose_rows(faulty_rows(ATU, described=opaque))
    assert healthy.health == "healthy"
    assert {"parts", "ports"} <= unchecked(healthy)
    assert found(faulty_rows(ATU, stuck(3, "in"), described=opaque)) == [("stuck_relay", 3)]
    lapse = faulty_rows(PI, lambda codes: codes | (np.arange(len(codes)) == 42) << 4, described=opaque)
    assert found(lapse) == [("intermittent_relay", 4)]
    assert diagnose_rows(faulty_rows(PI, plan=[5, 9000, 70000], described=opaque)).health == "unknown"


def test_what_cannot_be_seen_is_said_and_not_guessed():
    begun = diagnose_rows(faulty_rows(PI, plan=range(32)))
    assert (begun.health, begun.findings) == ("unknown", ())
    assert [relay.bit for relay in begun.relays if relay.status == "works"] == [0, 1, 2, 3, 4]
    faint = diagnose_rows(faulty_rows(PI, stuck(0, "out"), "quick", frequency=np.array([1e5, 2e5]), noise=0.003))
    assert not faint.findings
    assert faint.relays[0].status == "unchecked"


def test_a_wrong_tuner_file_blames_no_relay():
    assert found(faulty_rows(T, plan="quick", described=lambda _: ideal(PI))) == [("circuit_mismatch",)]


def test_two_cubes_are_compared():
    before = faulty_rows(PI, plan="quick")
    again = faulty_rows(PI, plan="quick", noise=0.0005)
    assert not compare_rows(before, again).changed
    values = [*PI.banks[2].values[:5], 1.04 * PI.banks[2].values[5]]
    aged = compare_rows(before, faulty_rows(with_part(PI, 2, values=values), plan="quick", described=lambda _: PI))
    (part,) = aged.changed_parts
    assert (part.after.bit, part.change) == (19, pytest.approx(0.04, abs=0.005))
    assert aged.difference.is_real
    with pytest.raises(InputError, match="two cubes of one tuner"):
        compare_rows(before, faulty_rows(ATU, plan="quick"))
