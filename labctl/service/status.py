"""The service's state, as `GET /api/status` gives it."""

from collections.abc import Iterator
from typing import Any

from labctl.bench.bench import Bench
from labctl.experiment.setup import Setup
from labctl.rf.bands import BANDS
from labctl.rf.units import format_frequency
from labctl.service.controller import Controller
from labctl.service.meter_controller import MeterController
from labctl.service.records import Records
from labctl.service.safety import CHARACTERISING, INSTRUMENTS, reasons_not_to_transmit
from labctl.tuner.description import Tuner, bypass_code
from labctl.tuner.models.base import Model

_NO_RIG = "PTT is not watched, as the bench has no `rig`: nothing keeps the relays still while you transmit."
_INTERLOCK = {True: "closed", False: "open", None: "unknown"}


def _relays(tuner: Tuner) -> list[dict[str, str]]:
    """For each bit, its bank and its part."""
    parts = [
        {"bank": bank.name, "part": f"bit {bit}" if bank.kind == "opaque" else alone.describe(1 << bit)}
        for bank in tuner.banks
        for alone in [bank.model_copy(update={"fixed": None})]
        for bit in range(bank.width)
    ]
    return parts + [{"bank": mode.name, "part": mode.kind} for mode in tuner.modes]


def describe(setup: Setup, name: str, model: Model | None, *, is_nominal: bool = False) -> dict[str, Any]:
    """The part that does not change once there is a model."""
    fit = (
        {"kind": "nominal", "error": None}
        if is_nominal
        else {"kind": model and model.kind, "error": model and model.error}
    )
    low, high = model.span if model else (setup.sweep.start, setup.sweep.stop)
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
        "model": fit | {"start": low, "stop": high},
        "antennas": list(setup.bench.selections) if len(setup.bench.selections) > 1 else [],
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
        "ptt_watched": setup.bench.rig is not None,
        "generator": {"resistance": setup.tuning.generator.real, "reactance": setup.tuning.generator.imag},
    }


def _doubt(controller: Controller) -> str:
    if controller.trust.stuck is None:
        return "Readings keep disagreeing with the model: it is stale, or a relay is suspect. Characterise it again."
    bit, state = controller.trust.stuck
    relay, channel = _relays(controller.setup.tuner)[bit], controller.setup.bench.bits[bit].channel
    return (
        f"Readings keep disagreeing with the model. The relay of bit {bit} ({relay['bank']}, {relay['part']}, "
        f"channel {channel}) is suspect: they fit if it is stuck at {state}."
    )


def _on_line(controller: Controller) -> str:
    if "switch" in controller.supervisor.lost:
        return "The VNA may be on the line. Do not transmit until the switch unit answers."
    is_unread = controller.bench.ptt and controller.bench.ptt.problem
    return (
        "The VNA is on the line and the radio has no antenna. Do not transmit: the path returns when PTT reads 0"
        f"{', or when you release the antenna' if is_unread else ''}."
    )


def _warnings(controller: Controller) -> Iterator[str]:
    supervisor, ptt, radio = controller.supervisor, controller.bench.ptt, controller.dial.frequency
    if supervisor.is_on_line:
        yield _on_line(controller)
    for role, problem in supervisor.lost.items():
        yield f"The {INSTRUMENTS.get(role, role)} is lost, and is being reconnected: {problem}"
    if ptt and ptt.problem:
        yield f"PTT cannot be read, which counts as transmitting: {ptt.problem}"
    if controller.trust.is_doubtful:
        yield _doubt(controller)
    if controller.evidence and controller.evidence.excess_heat:
        heat, hottest = controller.evidence.excess_heat, controller.setup.tuning.max_heat
        yield f"The tuner would dissipate {heat:.3g} W, which is over `max_heat` ({hottest:g} W). Reduce the power."
    if radio is not None and not controller.covers(radio):
        yield f"The radio is on {format_frequency(radio)}, outside the model; the tuner is not matched for it."
    yield from filter(None, (controller.radio.problem, supervisor.interlock_problem))
    yield from controller.problems.values()
    yield from controller.records.problems.values()
    yield from dict.fromkeys((*controller.model.warnings, *controller.findings))
    if controller.setup.tuner.is_rated and controller.setup.tuning.power is None:
        yield "The tuner's ratings are not checked, as `tuning.power` is not given."
    if ptt is None:
        yield _NO_RIG


def _interlock(bench: Bench) -> str | None:
    return _INTERLOCK[bench.switch.guard.interlock_command] if bench.wiring.interlock else None


def characterising(bench: Bench, records: Records) -> dict[str, Any]:
    """The keys of `current`, while there is no model yet."""
    return {
        "safe_to_transmit": False,
        "reasons": [CHARACTERISING],
        "interlock": _interlock(bench),
        "state": "characterising",
        "progress": None,
        "mode": "auto" if records.held is None else "manual",
        "frequency": None,
        "code": None,
        "values": {},
        "measuring": True,
        "path": None,
        "radio": bench.ptt and {"ptt": "unknown", "frequency": None, "tuned_for": False},
        "connected": dict.fromkeys(bench.devices, True),
        "antenna": None,
        "meter": None,
        "memory_revision": 0,
        "model_stale": False,
        "suspect_bit": None,
        "warnings": [] if bench.ptt else [_NO_RIG],
        "reading": None,
        "relay_operations": dict(records.totals(bench.switch.operations)),
        "watch_cycles": 0,
        "simulation": None,
    }


def current(controller: Controller) -> dict[str, Any]:
    supervisor, ptt, trust = controller.supervisor, controller.bench.ptt, controller.trust
    if supervisor.lost or (ptt and ptt.problem):
        state = "disconnected"
    elif ptt and ptt.state == "transmitting":
        state = "transmitting"
    else:
        state = "ready" if supervisor.is_settled else "recovering"
    radio = ptt and {
        "ptt": ptt.state,
        "frequency": controller.dial.frequency,
        "tuned_for": controller.dial.is_near(controller.frequency),
    }
    reasons = reasons_not_to_transmit(controller)
    return {
        "safe_to_transmit": not reasons,
        "reasons": reasons,
        "interlock": _interlock(controller.bench),
        "state": state,
        "progress": None,
        "mode": "manual" if controller.is_held else "auto",
        "frequency": controller.frequency,
        "code": supervisor.code,
        "values": controller.setup.tuner.describe(supervisor.code),
        "measuring": supervisor.is_measuring,
        "path": None if supervisor.is_measuring else supervisor.path,
        "radio": radio,
        "connected": {role: role not in supervisor.lost for role in controller.bench.devices}
        | ({"rig": ptt.problem is None} if ptt else {}),
        "antenna": supervisor.antenna._asdict() | {"by_hand": controller.records.memories.by_hand},
        "meter": controller.as_dict() if isinstance(controller, MeterController) else None,
        "memory_revision": controller.records.revision,
        "model_stale": trust.is_doubtful,
        "suspect_bit": trust.stuck[0] if trust.stuck else None,
        "warnings": list(_warnings(controller)),
        "reading": controller.reading,
        "relay_operations": dict(controller.records.totals(controller.bench.switch.operations)),
        "watch_cycles": controller.watch_cycles,
    }
