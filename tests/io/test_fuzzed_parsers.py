"""Our other parsers, on damaged input: each gives a sound value or its own error, and nothing else."""

import cmath
import warnings
from types import SimpleNamespace

import pytest

from labctl.errors import InputError, LabctlWarning
from labctl.io.cube.names import by_listing, by_pattern
from labctl.io.nec.deck import read_deck
from labctl.io.nec.expressions import evaluate
from labctl.io.tune_log import read_tunes
from labctl.report.tables import tunes_table
from labctl.rf.units import parse_impedance, parse_quantity
from labctl_drivers._connection import Connection
from labctl_drivers._wire import FramingError
from labctl_drivers.trace_file import TraceError, read_trace
from tests.support.cubes import TUNER
from tests.support.damage import damaged
from tests.support.paths import DATA

pytestmark = pytest.mark.filterwarnings("error", "ignore::labctl.errors.LabctlWarning")

ROUNDS = 200
DECK = (
    "SY h=2*3, r=#14\nGW 1 5 1 0 1 1 0 h r\nGA 2 4 1 0 90 1mm\nGM 1 1 0 0 30 0 0 1 0\nGX 4 100\nGR 8 2\nGS 0 0 1\n"
    "GE 1\nGN 1\nEX 0 1 50% 0 1 0\nLD 2 1 1 2 5 1uH 0\nLD 5 0 0 0 5.8e7\nFR 1 3 0 0 7 1.1\nXQ\nEN\n"
)
ARITHMETIC = [*"()^*/%#=", "1e308", "1e200", "e300", "sqr(", "exp(", "int(", "ft", "h"]


def fuzz(read, sample, pieces=(), refusal=InputError):
    read(sample)
    refused = 0
    for text in damaged(sample, ROUNDS, pieces):
        try:
            read(text)
        except refusal:
            refused += 1
        except Exception as error:
            pytest.fail(f"{text!r} gave {error!r}")
    assert refused


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_bytes(text.encode())
        return tmp_path / "file"

    return save


@pytest.mark.parametrize(
    ("parse", "sample"),
    [
        (lambda text: parse_quantity(text, "Hz"), "7.1e0 MHz"),
        (lambda text: parse_quantity(text, "s"), "2.5min"),
        (parse_impedance, "+ 25.5 - j50 ohm"),
        (lambda text: evaluate(text, {"h": 2.0}.get), "-sin(30)^2*(h+1.5ft)/#14"),
    ],
)
def test_numbers(parse, sample):
    def read(text):
        assert cmath.isfinite(parse(text))

    fuzz(read, sample, ARITHMETIC)


def test_nec_decks(saved):
    def read(text):
        antenna, _ = read_deck(saved(text))
        assert all(0 < wire.length < 1e7 for wire in antenna.wires)

    fuzz(read, DECK, ARITHMETIC)


def test_name_patterns_and_lists(saved, tmp_path):
    for name in ("L03_Cf.s2p", "L1_C2.s2p"):
        (tmp_path / name).touch()

    def check(files):
        assert all(file.path.is_file() and file.code >= 0 for file in files)

    fuzz(lambda text: check(by_pattern(tmp_path, text, TUNER)), "L{l:02d}_C{c:x}.s2p", ["{code}", "{side}", "/", "\0"])
    fuzz(lambda text: check(by_listing(tmp_path, saved(text))), 'file;code\n"L03_Cf.s2p";0x1F\nL1_C2.s2p;3\n')


def test_wire_traces(saved):
    def read(text):
        assert all(events[0].kind == "open" for events in read_trace(saved(text)))

    fuzz(read, (DATA / "numato-v1.trace").read_text(), ["\\x", "\\u", "\\N", " open", " 2 "], TraceError)


def test_the_tune_log(saved):
    def read(text):
        with warnings.catch_warnings(action="error"):
            tunes = list(read_tunes(saved(text)))
        if tunes:
            assert len(tunes_table(tunes).rows) == len(tunes)

    fuzz(read, (DATA / "tunes-v1.jsonl").read_text(), ["[" * 5000, "NaN", '"x":'], (InputError, LabctlWarning))


def test_scpi_blocks():
    def read(text):
        unsent = bytearray(text.encode())

        def receive(count, timeout):
            if not unsent:
                raise TimeoutError
            return bytes([unsent.pop(0)])

        payload = Connection(SimpleNamespace(receive=receive), stream=True).read_block(12, 1.0)
        assert len(payload) == 12
        assert b"12" + payload in text.encode()

    fuzz(read, "#3012abcd\nfgh#jkl\n", [*"#0123"], (FramingError, TimeoutError))


def test_any_space_may_follow_the_sign_of_an_impedance():
    assert parse_impedance("+\t25 - j50") == 25 - 50j


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GR 8 2", "GR 8 1e308", "line 6: GR: field 2 is far too large"),
        ("50%", "1e308%", "line 10: EX: a place on a wire runs from 0% to 100%"),
        ("GS 0 0 1", "GS 0 0 1e308", "no plausible size"),
    ],
)
def test_huge_numbers_in_a_deck(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_deck(saved(DECK.replace(old, new)))


def test_a_nul_in_a_pattern(tmp_path):
    with pytest.raises(InputError, match="control character"):
        by_pattern(tmp_path, "\0{code}.s2p", TUNER)


def test_a_damaged_tune_costs_only_itself(saved):
    line = (DATA / "tunes-v1.jsonl").read_text()
    with pytest.warns(LabctlWarning, match="file:2: `loss_db` is damaged"):
        assert len(list(read_tunes(saved("[" * 5000 + "\n" + line.replace("loss_db", "lossdb") + line)))) == 1
