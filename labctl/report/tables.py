"""Results as rows of text, for the report and the terminal alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from labctl.io.cube.axes import Column
from labctl.report.page import Table
from labctl.rf.units import format_frequency

_BRIEF_LETTERS = 200


def figure(value: float | None, decimals: int = 2) -> str:
    """A VSWR or a loss. Stored results have None where the value was infinite."""
    if value is None or not math.isfinite(value) or value >= 1000:
        return ">999"
    return f"{value:.{decimals if value < 100 else 0}f}"


def shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "…"


def tunes_table(tunes: Sequence[Mapping[str, Any]]) -> Table:
    banks = list(tunes[0]["values"])
    header = [
        "MHz",
        "Code",
        *banks,
        "VSWR before",
        "VSWR predicted",
        "VSWR measured",
        "Loss dB",
        "Relay writes",
        "Match",
    ]
    rows = [
        [
            f"{tune['frequency'] / 1e6:.3f}",
            tune["code"],
            *tune["values"].values(),
            figure(tune["antenna_vswr"], 1),
            figure(tune["vswr"]),
            "-" if tune["measured_vswr"] is None else figure(tune["measured_vswr"]),
            figure(tune["loss_db"]),
            tune["relay_writes"],
            "yes" if tune["matched"] else "NO",
        ]
        for tune in tunes
    ]
    levels = ["bad" if not tune["matched"] else "doubtful" if tune.get("warnings") else "" for tune in tunes]
    return Table(rows, header, levels)


def span_text(info: Mapping[str, Any]) -> str:
    parts = f" in {len(info['gaps']) + 1} segments" if info.get("gaps") else ""
    return f"{format_frequency(info['start'])} to {format_frequency(info['stop'])}, {info['points']} points{parts}"


def _calibration_rows(calibration: object) -> list[tuple[str, object]]:
    """Keys that this release does not know are shown as they are, if they are short."""
    if not isinstance(calibration, Mapping):
        return [("Calibration", _brief(calibration))] if calibration else []
    state = calibration.get("instrument")
    shown = "on" if state else "OFF" if state is False else "unknown"
    rows: list[tuple[str, object]] = [
        ("VNA's correction", "INCOMPLETE" if calibration.get("gap") and state is False else shown)
    ]
    others = {key: value for key, value in calibration.items() if key != "instrument" and value is not None}
    return [*rows, ("Calibration", _brief(others))] if others else rows


def _brief(value: object) -> str:
    if isinstance(value, Mapping):
        value = "; ".join(f"{key}: {_brief(item)}" for key, item in value.items())
    return shortened(str(value), _BRIEF_LETTERS)


def cube_table(info: Mapping[str, Any]) -> Table:
    rows: list[tuple[str, object]] = [
        ("Tuner", f"{info['tuner']}, {info['bits']} bits" if info["bits"] else "none"),
        ("Data", "simulated" if info["simulated"] else "imported" if info["imported"] else "measured"),
        (
            "Rows",
            f"{info['done']} of {info['rows']} done, {info['distinct_codes']} distinct codes, {info['ports']}-port",
        ),
        ("Frequencies", span_text(info)),
        *((f"Over {a['name']}", Column(a["name"], a["unit"]).text(a["values"])) for a in info["axes"]),
        *([("Logged", ", ".join(each["name"] for each in info["logged"]))] if info["logged"] else []),
        *([("Record", _brief(info["record"]))] if info["record"] else []),
    ]
    if (sweep := info["sweep"] or {}).keys() >= {"if_bandwidth", "power"}:
        rows.append(("VNA settings", f"{format_frequency(sweep['if_bandwidth'])} IF bandwidth, {sweep['power']:g} dBm"))
    rows += [({"vna": "VNA"}.get(role, role.title()), name) for role, name in (info["instruments"] or {}).items()]
    rows += _calibration_rows(info["calibration"])
    if info["forward_done"] is not None and not info["complete"]:
        rows.append(("Forward pass", f"{info['forward_done']} of {info['rows']} done"))
    if info["faults"]:
        rows.append(("Failed tries", info["faults"]))
    if info["drift"] is not None:
        rows.append(("Drift", f"{info['drift']:.4f} rms of S at most, in the reference code"))
    if info["first_time"]:
        rows.append(("Time", f"{info['first_time']} to {info['last_time']}"))
    return Table(rows)


def model_table(info: Mapping[str, Any]) -> Table:
    error, noise = info["error"], info["noise"] or info["estimated_noise"]
    return Table(
        [
            ("Model", f"{info['model']}: {info['reason']}"),
            ("Tuner", f"{info['tuner']}, {info['bits']} bits"),
            ("Fitted to", f"{info['readings']} {'simulated ' if info['simulated'] else ''}readings"),
            ("Frequencies", span_text(info)),
            *((f"At {name}", Column(name).text(values)) for name, values in info["conditions"].items()),
            (
                "Error in S",
                "no code was held out" if error is None else f"{error:.2g} rms on {info['left_out']} held-out codes",
            ),
            ("Noise in S", "not known" if noise is None else f"{noise:.2g} rms in one reading"),
            *([("Readings", info["stored"]["note"])] if info.get("stored") else []),
            *(("Warning", warning) for warning in info["warnings"]),
        ]
    )


def stress_table(stress: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        (
            "fixed" if part["bit"] is None else part["bit"],
            part["bank"],
            part["part"],
            *(f"{part[key]:.{digits}f}" for key, digits in _STRESS_DIGITS.items()),
        )
        for part in stress
    ]
    return Table(rows, ("Bit", "Bank", "Part", "V peak", "A rms", "W", "Relay V peak", "Relay A rms"))


_STRESS_DIGITS = {"volts": 0, "amps": 2, "watts": 2, "relay_volts": 0, "relay_amps": 2}
