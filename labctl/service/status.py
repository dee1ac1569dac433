"""The service's state, as `GET /api/status` gives it."""

from collections.abc import Iterator
from typing import Any

from labctl.bench.relays import bypass_code
from labctl.rf.bands import BANDS
from labctl.rf.units import format_frequency
from labctl.service.station import Station
from labctl.tuner.spec import Tuner

# A code chosen just under the heat limit reads a little over it now and then.
_HEAT_SLACK = 1.05


def _relays(tuner: Tuner) -> list[dict[str, str]]:
    """For each bit, its bank and its part."""
    parts = [
        {"bank": bank.name, "part": f"bit {bit}" if bank.kind == "opaque" else alone.describe(1 << bit)}
        for bank in tuner.banks
        for alone in [bank.model_copy(update={"fixed": None})]
        for bit in range(bank.width)
    ]
    return parts + [{"bank": mode.name, "part": mode.kind} for mode in tuner.modes]


def describe(station: Station, name: str) -> dict[str, Any]:
    """The part that never changes."""
    setup, (low, high) = station.setup, station.model.span
    return {
        "name": name,
        "simulated": setup.bench.simulate is not None,
        "tuner": {
            "name": setup.tuner.name,
            "relays": [
                relay | {"channel": bit.channel}
                for relay, bit in zip(_relays(setup.tuner), setup.bench.bits, strict=False)
            ],
            "bypass_code": bypass_code(setup.tuner),
        },
        "model": {"kind": station.model.kind, "start": low, "stop": high, "error": station.model.error},
        "bands": [
            {
                "name": band.name,
                "low": max(band.low, low),
                "high": min(band.high, high),
                "spot": min(max(band.spot, low), high),
            }
            for band in BANDS
            if band.low <= high and low <= band.high
        ],
        "vswr_limit": setup.tuning.vswr,
        "power": setup.tuning.power,
        "generator": {"resistance": setup.tuning.generator.real, "reactance": setup.tuning.generator.imag},
    }


def _doubt(station: Station) -> str:
    if station.trust.stuck is None:
        return "Readings keep disagreeing with the model: it is stale, or a relay is suspect. Characterise it again."
    bit, state = station.trust.stuck
    relay, channel = _relays(station.setup.tuner)[bit], station.setup.bench.bits[bit].channel
    return (
        f"Readings keep disagreeing with the model. The relay of bit {bit} ({relay['bank']}, {relay['part']}, "
        f"channel {channel}) is suspect: they fit if it is stuck at {state}."
    )


def _warnings(station: Station) -> Iterator[str]:
    keeper, ptt, radio = station.keeper, station.bench.ptt, station.dial.frequency
    if keeper.is_on_line:
        yield (
            "The VNA may be on the line. Do not transmit until the switch unit answers."
            if "switch" in keeper.lost
            else "The VNA is on the line and the radio has no antenna. "
            "Do not transmit: the path returns when PTT reads 0."
        )
    for role, problem in keeper.lost.items():
        yield f"The {'VNA' if role == 'vna' else 'switch unit'} is lost, and is being reconnected: {problem}"
    if ptt and ptt.problem:
        yield f"PTT cannot be read, which counts as transmitting: {ptt.problem}"
    if station.trust.is_doubtful:
        yield _doubt(station)
    hottest = station.setup.tuning.max_heat
    if hottest and station.reading and (heat := station.reading["heat_watts"] or 0) > hottest * _HEAT_SLACK:
        yield f"The tuner would burn {heat:.3g} W, which is over `max_heat` ({hottest:g} W). Reduce the power."
    if radio is not None and not station.model.span[0] <= radio <= station.model.span[1]:
        yield f"The radio is on {format_frequency(radio)}, outside the model; the tuner is not matched for it."
    yield from station.problems.values()
    yield from station.records.problems.values()


def current(station: Station) -> dict[str, Any]:
    keeper, ptt, trust = station.keeper, station.bench.ptt, station.trust
    if keeper.lost or (ptt and ptt.problem):
        state = "disconnected"
    elif ptt and ptt.state == "transmitting":
        state = "transmitting"
    else:
        state = "ready" if keeper.is_settled else "recovering"
    radio = ptt and {
        "ptt": ptt.state,
        "frequency": station.dial.frequency,
        "tuned_for": station.dial.is_near(station.frequency),
    }
    return {
        "state": state,
        "mode": "manual" if station.is_held else "auto",
        "frequency": station.frequency,
        "code": keeper.code,
        "values": station.setup.tuner.describe(keeper.code),
        "measuring": keeper.is_measuring,
        "path": None if keeper.is_measuring else keeper.path,
        "radio": radio,
        "connected": {role: role not in keeper.lost for role in ("vna", "switch")}
        | ({"rig": ptt.problem is None} if ptt else {}),
        "model_stale": trust.is_doubtful,
        "suspect_bit": trust.stuck[0] if trust.stuck else None,
        "warnings": list(_warnings(station)),
        "reading": station.reading,
        "relay_operations": dict(station.records.totals(station.bench.switch.operations)),
        "watch_cycles": station.watch_cycles,
    }
