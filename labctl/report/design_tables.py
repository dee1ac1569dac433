"""The tables of a design, for the terminal and the page alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from labctl.design.comparison import DesignComparison
from labctl.report.page import Part, Table
from labctl.rf.bands import format_band
from labctl.rf.lines import QUARTER
from labctl.rf.twoport import loss_db, vswr
from labctl.rf.units import format_frequency, format_quantity

_MOST_ROWS, _FIRST_ROWS = 64, 8
_DEEPEST_DB = 150  # Beyond this an isolation is only rounding.
_CRITERIA = {
    "maximin": "best worst-case gain",
    "flat": "flattest gain",
    "mean": "best mean gain",
    "phase": "flattest phase",
}
_KINDS = {"l": "coil", "c": "capacitor", "line": "line", "open": "open stub", "short": "shorted stub"}
_DIVIDER_FIGURES = {
    "input_vswr": "Input VSWR",
    "output_vswr": "Output VSWR",
    "isolation_db": "Lowest isolation, dB",
    "spread_db": "Amplitude imbalance, dB",
    "phase_spread_deg": "Phase spread, deg",
    "phase_departure_deg": "Deviation from linear phase, deg",
}
_RESISTORS = {
    "resistor": "A branch's resistor joins the far ends of the first lines of the two branches that it feeds.",
    "star": "A star has a resistor from the far end of each branch's first line to one floating point.",
    "polygon": "A polygon has a resistor between the far ends of each two first lines: 1 and 2, 1 and 3, and so on.",
}

Figures = dict[str, Any]


def _gain(ratio: float) -> str:
    return f"{ratio:.4g} ({-float(loss_db(ratio)):z.2f} dB)"


def _part(element: Figures) -> str:
    place, kind = element["kind"].split("_")
    return f"{_KINDS[kind] if 'wavelengths' in element else place} {format_quantity(element['value'], element['unit'])}"


def _part_row(element: Figures) -> tuple[str, ...]:
    (place, kind), value = element["kind"].split("_"), format_quantity(element["value"], element["unit"])
    if "wavelengths" in element:
        value += f" ({element['wavelengths']:.4f} wavelength) of {element['impedance']:g} ohm"
    return element["name"], place, _KINDS[kind], value


def _match(found: Figures) -> list[Part]:
    parts = list(map(_part_row, found["elements"]))
    floor = f", with gain at least {found['floor']:.4g}" if found["floor"] else ""
    figures = [
        ("Source", found["source"]),
        ("Load", found["load"]),
        ("Criterion", _CRITERIA[found["criterion"]] + floor),
        ("Min gain", _gain(found["min_gain"])),
        ("Mean gain", _gain(found["mean_gain"])),
        ("Flatness", f"{found['flatness']:.4f} (max gain / min gain)"),
        ("Phase ripple", f"{found['phase_ripple_deg']:.2f} deg"),
        ("Worst VSWR", f"{found['max_vswr']:.2f}"),
    ]
    if found["k"]:
        at = format_quantity(found["design_frequency"], "Hz", digits=6)
        figures.append(("Method", f"k = {found['k']:.4f} and phi = {found['phi']:z.2f} deg at {at}"))
    figures += [("Warning", text) for text in found["warnings"]]
    if spread := found["tolerance"]:
        text = f"min gain {spread['median']:.4g} typically, over {spread['percentile_5']:.4g} in 95 % of builds"
        figures.append((f"Parts within {100 * spread['tolerance']:g} %", f"{text}, {spread['worst']:.4g} at worst"))
    gains = ("min_gain", "mean_gain", "max_gain")
    sections = [(each["section"], *(f"{each[key]:.4f}" for key in gains)) for each in found["sections"]]
    ranked = [
        (
            f"{'* ' * (rank == found['rank'])}{rank}",
            each["shape"],
            *(f"{each[key]:.4f}" for key in ("min_gain", "mean_gain", "flatness")),
            f"{each['phase_ripple_deg']:.2f}",
            ", ".join(map(_part, each["elements"])),
        )
        for rank, each in enumerate(found["alternatives"], start=1)
    ]
    headings = ("Rank", "Shape", "Min gain", "Mean gain", "Flatness", "Phase deg", "Parts")
    listed = Table(parts, ("Part", "Place", "Kind", "Value")) if parts else "None: join the source to the load."
    return [
        Part("Parts, from the source", [listed]),
        Part("Figures", [Table(figures)]),
        Part("Gain with the source at each section", [Table(sections, ("Section", "Min", "Mean", "Max"))]),
        Part("Alternatives", [Table(ranked, headings)]),
    ]


def _dimensions(found: Figures | None) -> list[Part]:
    if not found:
        return []
    size = "inner_diameter" if found["medium"] == "coax" else "width"
    given = [f"{key} {format_quantity(found[key], 'm')}" for key in ("height", "thickness", "diameter") if found[key]]
    rows = [
        (
            f"{each['impedance']:.2f}",
            f"{each['wavelengths']:.4g}",
            *(f"{1e3 * each[key]:.{3 if each[key] < 0.1 else 1}f}" for key in (size, "length")),
            f"{each['effective_permittivity']:.3f}",
        )
        for each in found["lines"]
    ]
    header = ("Impedance ohm", "Wavelengths", f"{size.replace('_', ' ').capitalize()} mm", "Length mm", "Effective er")
    note = f"Permittivity {found['permittivity']:g}, {', '.join(given)}. The port impedances are included."
    return [Part(f"Dimensions in {found['medium']}", [*_shortened(rows, header, "lines"), note])]


def _transformer(found: Figures) -> list[Part]:
    length = format_quantity(found["length"], "m") if found["length"] else "quarter wave"
    lines = [(number, f"{ohms:#.6g}", length) for number, ohms in enumerate(found["impedances"], start=1)]
    band = f" ({format_band(found['band'])})" if found["band"] else ""
    figures = [
        ("Bandwidth", f"{found['bandwidth']:.4g}{band}"),
        ("Largest reflection", f"{found['max_reflection']:.5g}"),
        ("Worst VSWR", f"{found['max_vswr']:.4f}"),
        ("Working attenuation L0", f"{found['attenuation']:.7g} ({found['attenuation_db']:.4g} dB)"),
        ("Amplitude factor h", f"{found['h']:.5g}"),
        ("Scale factor S", f"{found['s']:.5g}"),
        *([("Velocity factor", f"{found['velocity_factor']:.4g}")] if found["length"] else []),
    ]
    table = Table(lines, ("Section", "Impedance ohm", "Length"))
    return [
        Part("Lines, from the source", [table]),
        *_dimensions(found["dimensions"]),
        Part("Figures", [Table(figures)]),
    ]


def _shortened(rows: Sequence[Sequence[object]], header: Sequence[str], things: str) -> list[Table | str]:
    if len(rows) <= _MOST_ROWS:
        return [Table(rows, header)]
    return [
        Table(rows[:_FIRST_ROWS], header),
        f"... and {len(rows) - _FIRST_ROWS} more {things}; --json lists them all.",
    ]


def _branches(found: Figures) -> list[Table | str]:
    flagged = {(each["outputs"], each["line"]) for each in found["flagged"]}

    def line(branch: str, number: int, impedance: float, length: float) -> str:
        mark = "!" * ((branch, number) in flagged)
        return f"{impedance:.2f}{mark}" + ("" if length == QUARTER else f" ({length:.4g})")

    def resistors(branch: Figures) -> str:
        for kind in ("star", "polygon"):
            if values := [f"{ohms:.2f}" for ohms in branch.get(kind, ())]:
                listed = ", ".join(values[:_FIRST_ROWS]) + ", ..." * (len(values) > _FIRST_ROWS)
                return f"{kind}: {f'{len(values)} x {values[0]}' if len(set(values)) == 1 else listed}"
        return f"{branch['resistor']:.2f}" if branch["resistor"] else "-"

    rows = [
        (
            each["outputs"],
            resistors(each),
            ", ".join(line(each["outputs"], n, **one) for n, one in enumerate(each["lines"], start=1)) or "-",
        )
        for each in found["branches"]
    ]
    quarter = f" ({format_quantity(found['quarter_wave'], 'm')})" if found["quarter_wave"] else ""
    notes = [f"Lines are a quarter wave long{quarter} unless wavelengths follow in brackets."]
    notes += [text for key, text in _RESISTORS.items() if any(each.get(key) for each in found["branches"])]
    if found["resistor_length"]:
        notes.append(
            "Each resistor is a {resistor_impedance:g} ohm line, {resistor_length:g} wavelength long.".format(**found)
        )
    note = "\n".join(notes + ["! marks a line impedance outside the limits."] * bool(flagged))
    header = ("To outputs", "Resistor ohm", "Lines ohm")
    if len(rows) <= _MOST_ROWS + 1:
        return [Table(rows, header), note]
    path = [row for row in rows if row[0].split("-")[0] == "1"]
    return [Table(path, header), f"These lead to output 1; --json lists all {len(rows)} branches.", note]


def _combiner(found: Figures) -> Part:
    def watts(power: float) -> str:
        return format_quantity(power if power > 1e-12 * found["available"] else 0, "W")

    heat = sum(found["resistors"].values())
    totals = [("Available", found["available"]), ("At the common port", found["output"]), ("In the resistors", heat)]
    totals.append(("Reflected or lost in lines", found["available"] - found["output"] - heat))
    hottest = sorted(found["resistors"].items(), key=lambda item: -round(item[1] / (found["available"] or 1), 12))
    blocks: list[Table | str] = [Table([(name, watts(power)) for name, power in totals])]
    blocks += _shortened([(name, watts(power)) for name, power in hottest], ("Resistor", "Power"), "resistors")
    highest = sorted(found["peak_voltages"].items(), key=lambda item: -round(max(item[1], default=0), 6))
    peaks = [(name, ", ".join(f"{volts:.4g}" for volts in np.round(lines, 6))) for name, lines in highest if lines]
    blocks += _shortened(peaks, ("Branch", "Peak V on each line"), "branches")
    if found["cuts"]:
        rows = [
            (
                each["cut"],
                *(f"{each[key]:.4g}" for key in ("voltage", "phase_deg", "current")),
                *(watts(each[key]) for key in ("towards_common", "towards_outputs")),
            )
            for each in found["cuts"]
        ]
        blocks.append(Table(rows, ("Cut", "V rms", "Phase deg", "A rms", "Towards common", "Towards outputs")))
    failed = f", with {', '.join(map(str, found['failed']))} failed ({found['failure']})" if found["failed"] else ""
    return Part(f"As a combiner, at {format_frequency(found['frequency'])}{failed}", blocks)


def _divider(found: Figures) -> list[Part]:
    def number(value: float, key: str) -> str:
        return "complete" if key == "isolation_db" and value > _DEEPEST_DB else f"{value:.2f}"

    figures = [
        (name, *(number(found[where][key], key) for where in ("at_centre", "over_band")))
        for key, name in _DIVIDER_FIGURES.items()
    ]
    channels = found["channels"]
    facts = [("Band", format_band(found["band"]))]
    losses = min(each["min_loss_db"] for each in channels), max(each["max_loss_db"] for each in channels)
    facts.append(("Loss to an output", "{:.2f} to {:.2f} dB".format(*losses)))
    if len(set(ports := found["port_impedances"])) > 1:
        outputs = ", ".join(f"{ohms:g}" for ohms in (ports[1:] if len(set(ports[1:])) > 1 else ports[1:2]))
        facts.append(("Ports", f"input {ports[0]:g} ohm, outputs {outputs} ohm"))
    if ripple := found["ripple"]:
        asked, reached = (f"{ripple[key]:.3g} (VSWR {vswr(ripple[key]):.3f})" for key in ("asked", "reached"))
        facts.append(("Input ripple", f"{'met' if ripple['met'] else 'MISSED'}: {reached}, limit {asked}"))
    if prototype := found["prototype"]:
        text = "ratio {ratio:.4g}, reflection {max_reflection:.3g} over a bandwidth of {bandwidth:.4g}"
        facts.append(("Prototype", f"{len(prototype['impedances'])}-section, {text.format(**prototype)}"))
    if found["links"]:
        facts.append(("Links", ", ".join(f"{link:g}" for link in found["links"]) + " wavelengths"))
    if slopes := [each["phase_slope_deg"] for each in channels if each["phase_slope_deg"] is not None]:
        ends = dict.fromkeys(f"{slope:.2f}" for slope in (max(slopes), min(slopes)))
        facts.append(("Phase slope", f"{' to '.join(ends)} deg x (f - centre) / centre"))
    for pair in found["pairs"]:
        values = (number(pair[key], "isolation_db") for key in ("isolation_db", "min_isolation_db"))
        figures.append(("Isolation of outputs {} and {}, dB".format(*pair["outputs"]), *values))
    keys = ("loss_db", "min_loss_db", "max_loss_db", "phase_deg", "phase_departure_deg", "max_vswr")
    rows = [(each["output"], *(f"{each[key]:z.2f}" for key in keys)) for each in channels]
    header = ("Output", "Centre dB", "Min dB", "Max dB", "Phase deg", "Deviation deg", "Worst VSWR")
    return [
        Part("Branches, from the input", _branches(found)),
        *_dimensions(found["dimensions"]),
        Part("Figures", [Table(facts), Table(figures, ("", "At centre", "Worst in band"))]),
        Part("Channels", _shortened(rows, header, "outputs")),
        *([_combiner(found["combiner"])] if found["combiner"] else []),
    ]


def design_tables(found: Figures) -> list[Part]:
    """From a design's `as_dict`. The first is its parts."""
    return {"match": _match, "transformer": _transformer, "divider": _divider}[found["design"]](found)


def comparison_table(comparison: DesignComparison) -> Table:
    names = {"s": "|Difference in S|", "db": "Transmission, dB", "degrees": "Transmission, deg"}
    rows = [
        (
            names[check["check"]],
            f"{check['worst']:.4g}",
            f"{check['entry']} at {format_frequency(check['frequency'])}",
            f"{check['limit']:g}" if check["limit"] else "-",
            "-" if not check["limit"] else "pass" if check["passed"] else "FAIL",
        )
        for check in comparison.checks
    ]
    return Table(rows, ("Check", "Worst", "Where", "Limit", "Result"))
