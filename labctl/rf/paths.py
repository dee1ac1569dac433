"""The names of the ways in which a VNA is connected."""

from collections.abc import Mapping

# The RF paths that labctl itself asks for. A bench may name others.
TUNER = "tuner"  # VNA port 1 -> tuner -> VNA port 2
REVERSED = "reversed"  # the same, with the tuner turned round
ANTENNA = "antenna"  # VNA port 1 -> antenna
THROUGH = "through"  # VNA port 1 -> tuner -> antenna
TRANSMIT = "transmit"  # radio -> tuner -> antenna
BY_HAND = (TUNER, THROUGH, ANTENNA)  # what a person is asked for on a bench without routing
TERMINATED = "tuner-"  # tuner-load, tuner-short and tuner-open: VNA port 1 -> tuner -> that standard
STANDARD_PREFIX = "cal-"  # cal-short, cal-open, cal-load and cal-thru


def cables_of(path: str, listed: Mapping[str, object]) -> str:
    """The path under which this one's cables are listed: those that lead to the tuner share its own."""
    return TUNER if path in (THROUGH, REVERSED) and path not in listed else path
