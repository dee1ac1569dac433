"""Writing a tuning table for a tuner's own controller, as CSV or as a C header."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.io.atomic import publishing
from labctl.io.cube.exporter import EXPORT, FORMULA_START, ROW_HEADING, heading_line
from labctl.io.model_file import load_model
from labctl.io.networks.loads import MeasuredLoad, read_load
from labctl.io.tuning_header import c_name, header_lines
from labctl.rf import twoport
from labctl.rf.units import format_frequency, format_impedance, parse_impedance
from labctl.schema import one_or_many
from labctl.tuner.coverage.request import Question, load_radius
from labctl.tuner.coverage.tuning_table import Columns, antenna_columns, circle_columns
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.readings import Progress
from labctl.tuner.search.match import Criterion, check_criterion, loss_limit


def export_table(
    model: Model | str | Path,
    out: str | Path,
    frequencies: Sequence[float | str] = (),
    *,
    antenna: str | Path | None = None,
    vswr: float = 1.5,
    max_loss: float | str | None = None,
    generator: complex | str = twoport.Z0,
    criterion: Criterion = "loss",
    load_vswr: float = np.inf,
    thin: int | None = None,
    name: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write a tuning table for a tuner's own controller.

    With an antenna, the table lists the best code at each frequency. Without one, it lists each code's circle of
    matchable loads and its loss.

    Args:
        model: A model, or the path of one.
        out: A .csv file or a C header (.h).
        frequencies: In Hz, or as text. With an antenna, the default is the frequencies of its file.
        antenna: A file with the measured load.
        vswr: The VSWR limit at the transmitter.
        max_loss: With an antenna, a code that loses more than this many dB is not a match.
        generator: The transmitter's impedance in ohms.
        criterion: What the best code minimises: "loss", "heat", or (with an antenna) "vswr".
        load_vswr: Keep only the circles that reach loads up to this VSWR.
        thin: Keep only the circles that are best somewhere on a grid with this many loads across.
        name: The prefix of the names in a header. The default is the file's name.
        overwrite: Replace an earlier export. No other file is ever replaced.
        progress: Called with the number of frequencies done and the total.

    Returns:
        The keys that `labctl table --json` prints.

    Raises:
        InputError: If the options do not suit the kind of table, the table is too large, or `out` exists.
    """
    out = Path(out)
    if out.suffix.lower() not in (".csv", ".h"):
        raise InputError(f"cannot tell the format of {out}; end the name with .csv or .h")
    check_criterion(criterion)
    EXPORT.check(out, overwrite=overwrite)
    model = model if isinstance(model, Model) else load_model(model)
    hertz = sorted({model.check_frequency(frequency) for frequency in one_or_many(frequencies)})
    result: dict[str, Any] = {"path": out, "table": "circles" if antenna is None else "antenna"}
    if antenna is not None:
        if thin is not None or load_vswr != np.inf:
            raise InputError("--thin and --load-vswr apply only to a table of circles; remove them or the antenna")
        load = read_load(antenna)
        hertz = hertz or _shared_frequencies(model, load)
        loads = list(zip(hertz, twoport.impedance(load.reflection(hertz)).tolist(), strict=True))
        columns = antenna_columns(model, loads, vswr, generator, criterion, max_loss, progress)
        result["unmatched"] = int((~columns["matched"]).sum())
    elif max_loss is not None:
        raise InputError("a loss limit applies only to a table for an antenna; give --antenna FILE")
    elif not hertz:
        raise InputError("a table of circles needs frequencies, as in --frequency 7.1MHz; or give --antenna FILE")
    elif criterion == "vswr":
        raise InputError("a table of circles ranks codes by loss or by heat; choose one of those")
    else:
        questions = [Question.checked(model, frequency, vswr, generator) for frequency in hertz]
        columns = circle_columns(questions, load_radius(load_vswr), criterion, thin, progress)

    if out.suffix.lower() == ".csv":
        lines = _csv_lines(columns, model.tuner)
    else:
        result["name"] = c_name(out.stem if name is None else name)
        about = (
            f"Tuner {model.tuner.name}, from {'simulated' if model.record.simulated else 'measured'} readings. "
            f"Least {criterion} within VSWR {vswr:g} at {format_impedance(parse_impedance(generator))}."
            + ("" if max_loss is None else f" A match loses at most {loss_limit(max_loss):g} dB.")
        )
        lines = header_lines(columns, model.tuner, result["name"], [about, *(f"WARNING: {w}" for w in model.warnings)])
    with publishing(out, overwrite=overwrite) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(lines)
    return result | {"rows": len(columns["code"]), "frequencies": len(hertz), "warnings": list(model.warnings)}


def _shared_frequencies(model: Model, load: MeasuredLoad) -> list[float]:
    low, high = model.span
    if not (shared := [hertz for hertz in load.frequency.tolist() if model.covers(hertz)]):
        raise InputError(
            f"{load.path} has no reading from {format_frequency(low)} to {format_frequency(high)}, which the "
            "model covers; check the file's frequency unit, or name the frequencies"
        )
    return shared


def _csv_lines(columns: Columns, tuner: Tuner) -> Iterator[str]:
    # The ending keeps a bank's name apart from every other heading.
    banks = [FORMULA_START.sub(r"\1'", " ".join(name.split())) + "_setting" for name in tuner.settings(0)]
    yield heading_line([*columns, *banks, ROW_HEADING])
    codes: Any = columns["code"]
    numbers = [*columns.values(), *tuner.settings(codes).values(), np.arange(len(codes))]
    line = ",".join(["%.12g"] * len(numbers)) + "\r\n"
    # An empty cell, since a spreadsheet has no infinity.
    yield from ((line % row).replace("inf", "").replace("nan", "") for row in zip(*numbers, strict=True))
