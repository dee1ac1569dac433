"""Whatever happens to the service, on every switch driver, it moves nothing hot and claims no more than is true."""

import pytest

import labctl
from tests.support.operator import walk
from tests.support.station import STATIONS, WIRINGS

pytestmark = pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")


def test_every_switch_driver_is_tried():
    assert set(WIRINGS) == {driver["name"] for driver in labctl.list_drivers() if driver["role"] == "switch"}


@pytest.mark.parametrize(("seed", "driver"), list(enumerate(WIRINGS | STATIONS)))
def test_the_service_under_any_sequence_of_events(tmp_path, seed, driver):
    counts = walk(tmp_path, driver, seed, 100)
    assert counts["moves"] > (20 if driver == "meter" else 50)  # A meter needs no path relays.
    assert counts["safe"] > 2
