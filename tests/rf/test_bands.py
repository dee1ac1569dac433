from itertools import pairwise

import pytest

from labctl.errors import InputError
from labctl.rf.bands import BANDS, band_of, parse_band, spots_within


def test_bands_are_in_order_and_near_the_wavelength_they_are_named_for():
    assert all(lower.high < upper.low for lower, upper in pairwise(BANDS))
    for band in BANDS:
        assert band.low < band.spot < band.high
        assert 0.9 < 299.8e6 / band.spot / int(band.name.removesuffix("m")) < 1.1


def test_a_band_includes_its_edges():
    assert band_of(7.0e6).name == band_of(7.3e6).name == "40m"
    assert band_of(7.31e6) is None


def test_spots_stay_within_the_range():
    assert spots_within(7.2e6, 14.1e6) == [7.2e6, 10.125e6, 14.1e6]
    assert spots_within(8e6, 9e6) == []


@pytest.mark.parametrize("given", ["7MHz:7.3MHz", "40m", "40 m", (7e6, "7300 kHz")])
def test_a_band_is_read_as_people_write_it(given):
    assert parse_band(given) == (7e6, 7.3e6)


@pytest.mark.parametrize("given", ["7.3MHz:7MHz", "0:7MHz", "1MHz:2MHz:3MHz", "41m", "7MHz:", [], None])
def test_what_is_no_band_is_refused_with_an_example(given):
    with pytest.raises(InputError, match=r"7MHz:7\.3MHz"):
        parse_band(given)


def test_a_band_in_capitals_could_be_megahertz():
    with pytest.raises(InputError, match="write 40m or 40MHz"):
        parse_band("40M")
