"""RF paths through multiplexer cards, whose channels open only when another of the bank closes."""

import pytest

import labctl
from labctl.bench.ptt import TransmittingError
from labctl.sim.servers.keysight_34970a import Simulated34970A
from labctl.sim.servers.keysight_34980a import Simulated34980A
from labctl_drivers.errors import SettingError
from tests.support.experiments import small_experiment
from tests.support.instruments import TinyWorld, error_codes, say
from tests.support.real_benches import as_if_real, errors
from tests.support.switches import Unit, on_simulator

UNIT = "{driver: keysight-34980a, options: {cards: 2=34941A}}"
# The first channels, which a reset selects, are not the resting ones.
PATHS = "{transmit: [2102, 2202], through: [2103, 2202], tuner: [2103, 2203], antenna: [2104, 2204]}"
WIRING = (f"bench.switch={UNIT}", f"bench.paths={PATHS}")
BENCHES = {
    "34941A": WIRING,
    "34947A": (
        "bench.switch={driver: keysight-34980a, options: {cards: 2=34947A}}",
        "bench.paths={transmit: [2101, 2201], through: [2102, 2201], tuner: [2102, 2202], antenna: [2101, 2202]}",
    ),
    "34905A beside a relay board": (
        "bench.switch={rf: {driver: keysight-34970a, options: {cards: 1=34905A}}, coils: {driver: numato}}",
        "bench.bits=[coils/r1:coils/r11]",
        "bench.paths={transmit: [rf/111], through: [rf/112], tuner: [rf/112, coils/r12], antenna: [rf/113]}",
        "bench.interlock=coils/r13",
        "bench.rig={driver: rigctld, ptt_cache: 0s}",
    ),
}
CARDS = [
    *((Simulated34980A, card, "1101", "1102") for card in ("34941A", "34942A", "34946A", "34947A")),
    *((Simulated34970A, card, "111", "112") for card in ("34905A", "34906A")),
]


def on_card(tmp_path, *overrides):
    return labctl.simulate(small_experiment(tmp_path, "[sweep]", *WIRING, *overrides))


@pytest.mark.parametrize(("kind", "card", "first", "second"), CARDS)
def test_the_simulator_opens_a_channel_only_by_closing_another(kind, card, first, second):
    unit, query = kind(TinyWorld(), {1: card}), f"ROUT:CLOS? (@{first},{second})"
    say(unit, f"ROUT:OPEN (@{first})")
    assert (len(error_codes(unit)), say(unit, query)) == (1, "1,0")
    say(unit, f"ROUT:CLOS (@{second})")
    assert say(unit, query) == "0,1"
    unit.reset()
    assert say(unit, query) == "1,0"


@pytest.mark.parametrize(("kind", "card", "first", "second"), CARDS)
def test_the_driver_selects_and_refuses_what_a_bank_cannot_do(kind, card, first, second):
    unit = Unit(f"keysight-{kind.slots.model.lower()}", {"cards": f"1={card}"}, {})
    with on_simulator(unit, [first, second]) as rig:
        rig.switch.write({first: False, second: True})
        for impossible in ({second: False}, {first: True, second: True}):
            with pytest.raises(SettingError, match=f"bank 1 of the {card} in slot 1"):
                rig.switch.write(impossible)
        assert rig.switch.read([first, second]) == [False, True]


@pytest.mark.parametrize(("cards", "message"), [("1=34942A", "slot 1 has 34941A"), ("34941A", "write a slot")])
def test_another_card_than_the_one_named_is_refused(cards, message):
    unit = Unit("keysight-34980a", {"cards": "1=34941A"}, {})
    with pytest.raises(SettingError, match=message), on_simulator(unit, [], cards=cards) as rig:
        rig.switch.open()


def test_a_sweep_and_a_tune(tmp_path):
    steps = "[sweep, fit, tune: {frequencies: [7.1MHz]}]"
    with as_if_real(tmp_path, steps, *WIRING) as (simulator, experiment):
        real = labctl.load_experiment(experiment, ["bench.switch.options={}"])  # A real unit names its cards itself.
        (tune,) = labctl.run_experiment(real, tmp_path).tunes
        assert errors(tmp_path / "cube.h5", simulator.world).max() < 0.005
        assert tune.measured_vswr < 1.5
        assert (simulator.world.path, simulator.world.code) == ("transmit", tune.code)


@pytest.mark.parametrize("wiring", BENCHES.values(), ids=BENCHES)
def test_every_change_of_path(tmp_path, wiring):
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", *wiring)) as bench:
        for path in (name for first in bench.switch.paths for second in bench.switch.paths for name in (first, second)):
            bench.switch.set_path(path)
            assert bench.world.path == bench.switch.path == path
    assert bench.world.path == "transmit"


def test_a_multiplexer_moves_after_the_openings_and_each_command_reads_ptt(tmp_path, monkeypatch):
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", *BENCHES["34905A beside a relay board"])) as bench:
        set_channels = bench.world.set_channels

        def key_down(closed):
            set_channels(closed)
            bench.radio.transmitting = True

        with monkeypatch.context() as patch:
            patch.setattr(bench.world, "set_channels", key_down)
            with pytest.raises(TransmittingError):
                bench.switch.set_path("antenna")
        assert (bench.world.is_closed("coils/r12"), bench.world.is_closed("rf/112")) == (False, True)
        bench.radio.transmitting = False
    assert bench.world.path == "transmit"


def test_resting_does_not_trust_the_read_back(tmp_path, monkeypatch):
    with on_card(tmp_path) as bench:
        unit = bench.switch.guard.unit
        monkeypatch.setattr(unit, "_states", lambda relays: [relay in ("2102", "2202") for relay in relays])
        assert (bench.switch.path, bench.world.path) == ("transmit", "tuner")
        bench.switch.rest()
        assert bench.world.path == "transmit"


def test_a_failed_change_is_undone(tmp_path):
    with on_card(tmp_path, "bench.simulate.faults={stuck: {'2204': open}}") as bench:
        with pytest.raises(labctl.InstrumentError, match="2204 still reads open"):
            bench.switch.set_path("antenna")
        assert bench.world.path == bench.switch.path == "transmit"
        assert bench.switch.is_resting


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bench.bits=[r1:r10, 2301]", "2301 cannot be opened.*give a bit"),
        ("bench.antenna_bits=[2301]", "2301 cannot be opened.*give a bit"),
        ("bench.interlock=2301", "2301 cannot be opened.*give the interlock"),
        ("bench.paths.transmit=[]", "path transmit closes none"),
        ("bench.paths.antenna=[2104]", "bank 2 .* path antenna closes none"),
        ("bench.paths.antenna=[2103, 2104, 2204]", "path antenna closes 2103 and 2104"),
        ("bench.paths={tuner: [2102], antenna: [2103]}", "add a path `transmit`"),
        ("bench.paths.antenna=[2105, 2204]", "no channel 2105"),
    ],
)
def test_wiring_that_cannot_work_is_refused_before_anything_moves(tmp_path, change, message):
    with as_if_real(tmp_path, "[sweep]", *WIRING) as (simulator, experiment):
        moves = []
        simulator.world.set_channels = moves.append
        with pytest.raises(labctl.InputError, match=message):
            labctl.run_experiment(labctl.load_experiment(experiment, [change]), tmp_path)
        assert not moves


def test_the_simulator_starts_on_the_path_asked_for(tmp_path):
    with labctl.simulator(small_experiment(tmp_path, "[sweep]", *BENCHES["34947A"])) as simulator:
        assert say(simulator.instruments["switch"], "ROUT:CLOS? (@2101,2102)") == "0,1"
        assert simulator.world.path == "tuner"


@pytest.mark.parametrize("name", BENCHES)
def test_a_self_test_selects_the_paths_of_a_multiplexer(tmp_path, name):
    result = labctl.self_test(small_experiment(tmp_path, "[sweep]", *BENCHES[name]), tmp_path / "test.zip")
    assert [check for check in result.checks if check.verdict == "failed"] == []
    assert result.verdicts["tuner seen"] == "passed"
