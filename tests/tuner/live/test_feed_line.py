import pytest

from labctl.tuner.live.feed_line import feed_line_warnings
from labctl.tuner.selection import TuningSettings

SETTINGS = TuningSettings()


def records(*loads, frequency=7.1e6):
    return [{"frequency": frequency, "load": {"resistance": z.real, "reactance": z.imag}} for z in loads]


@pytest.mark.parametrize("load", [0j, -0.2 + 30j, 1.9 + 0j, 1300 + 0j, 1e30 + 0j, 5 - 400j])
def test_an_antenna_beyond_the_limit(load):
    (warning,) = feed_line_warnings(7.1e6, load, SETTINGS, [])
    assert "open or shorted feed line" in warning


def test_the_limit_is_a_setting():
    assert not feed_line_warnings(7.1e6, 1200 + 0j, SETTINGS, [])
    assert not feed_line_warnings(7.1e6, 1300 + 0j, TuningSettings(max_antenna_vswr=30), [])


@pytest.mark.parametrize(
    ("load", "earlier", "is_named"),
    [
        (5 + 20j, records(60 + 10j), True),
        (5 + 20j, records(60 + 10j, 60 + 12j, 62 + 10j, 5 + 20j), True),
        (5 + 20j, records(*[60 + 10j] * 20, *[5 + 20j] * 3), False),
        (5 + 20j, records(60 + 10j, frequency=14.2e6), False),
        (80 + 30j, records(60 + 10j), False),
        (3 + 4j, records(3 + 0j), False),
        (60 + 10j, records(60 + 10j, 0.1 + 0j, 0.1 + 0j, -1 + 0j), False),
        (60 + 10j, [{"frequency": 7.1e6, "load": {"resistance": None, "reactance": None}}], False),
    ],
)
def test_an_antenna_unlike_its_earlier_readings(load, earlier, is_named):
    warnings = feed_line_warnings(7.12e6, load, SETTINGS, iter(earlier))
    assert ["open or shorted feed line" in warning for warning in warnings] == [True] * is_named
