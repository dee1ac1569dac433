"""The design of a tuner's part values, from keywords to a tuner file."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from labctl.config.terminations import GivenTermination, termination
from labctl.design.match.design import Termination
from labctl.errors import InputError
from labctl.io.tuner_file import DESIGNED_TUNER, designed_tuner_text, load_tuner
from labctl.io.yaml.keywords import checked, known_keywords
from labctl.rf import twoport
from labctl.rf.bands import BANDS
from labctl.schema import one_or_many
from labctl.tuner.description import Tuner
from labctl.tuner.synthesis.design import Load, TunerDesign, synthesise_tuner
from labctl.tuner.synthesis.request import TunerRequest

_NOT_KEYS = ("like", "output", "overwrite", "progress")


class _Request(TunerRequest):
    load: Annotated[tuple[GivenTermination, ...], Field(max_length=50), BeforeValidator(one_or_many)] = ()


def _measured_bands(loads: Sequence[Termination]) -> tuple[tuple[float, float], ...]:
    """The amateur bands within the range that all the files share, or else that range."""
    if not (spans := [(load.frequency[0], load.frequency[-1]) for load in loads if load.frequency is not None]):
        return ()
    low, high = float(max(span[0] for span in spans)), float(min(span[1] for span in spans))
    bands = [(max(band.low, low), min(band.high, high)) for band in BANDS]
    return tuple(band for band in bands if band[0] < band[1]) or (((low, high),) if 0 < low <= high else ())


def _load(end: Termination) -> Load:
    return Load(end.name, lambda frequency: twoport.reflection(end.impedance(frequency)), end.doubt)


@known_keywords
def design_tuner(
    band: str | float | Sequence[str | float | Sequence[float]] | None = None,
    relays: int | None = None,
    *,
    like: Tuner | str | os.PathLike[str] | None = None,
    topology: str | None = None,
    split: Sequence[int] | str | None = None,
    load: Sequence[str | os.PathLike[str] | complex] | str | os.PathLike[str] | complex | None = None,
    load_vswr: float | None = None,
    vswr: float | None = None,
    max_loss: float | str | None = None,
    generator: complex | str | None = None,
    goal: str | None = None,
    binary: bool = False,
    series: str | None = None,
    min_l: float | str | None = None,
    max_l: float | str | None = None,
    min_c: float | str | None = None,
    max_c: float | str | None = None,
    coil_q: float | None = None,
    capacitor_q: float | None = None,
    stray: float | str | None = None,
    lead: float | str | None = None,
    relay_resistance: float | str | None = None,
    relay_capacitance: float | str | None = None,
    effort: float | None = None,
    seed: int | None = None,
    name: str | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> TunerDesign:
    """Choose the part values of a relay tuner, and the number of relays in each bank.

    A quantity is a number in SI units, or text with a unit such as "500pF".

    Args:
        band: One or more bands, such as "3.5MHz:30MHz" or ["80m", "40m"]. With measured loads, the default is
            the amateur bands that their files cover.
        relays: The number of relays, mode relays included. By default, as many as `like` has.
        like: A tuner or tuner file whose banks, modes, losses and strays are kept. The result is compared with it.
        topology: Without `like`: "l" (the default, with a side relay), "pi" or "t".
        split: The number of relays in each bank, from the transmitter. By default the search chooses it.
        load: One or more loads to match: measured files, impedances in ohm or circuits such as "36ohm + 100pF".
        load_vswr: Without `load`: design for all loads up to this VSWR. 10 by default.
        vswr: The VSWR limit at the transmitter. 1.5 by default.
        max_loss: A code that loses more than this, in dB, is not a match. 3 by default.
        generator: The transmitter's impedance in ohm. 50 by default.
        goal: "coverage" (the default) or "loss".
        binary: Make each part of a bank twice the one before.
        series: Use preferred values: "E6", "E12", "E24", "E48" or "E96".
        min_l: The smallest coil, in H.
        max_l: The largest coil, in H.
        min_c: The smallest capacitor, in F.
        max_c: The largest capacitor, in F.
        coil_q: The Q of the coils. This and the next five replace the values in `like`.
        capacitor_q: The Q of the capacitors.
        stray: Each bank's capacitance to ground, in F.
        lead: Each bank's wiring inductance, in H.
        relay_resistance: That of a closed contact, in ohm.
        relay_capacitance: That across an open contact, in F.
        effort: Multiplies the number of trials. 1 by default.
        seed: The seed of the search. The same request and seed give the same design.
        name: The tuner's name. By default it is that of `output`.
        output: The tuner file to write (.yaml).
        overwrite: Replace an earlier design at `output`. No other file is ever replaced.
        progress: Called with the name of the stage, the steps done and their total.

    Returns:
        The tuner, with its coverage and loss at each frequency that was checked.

    Raises:
        InputError: An argument or a file is wrong, or `output` already exists.
    """
    keys = {key: value for key, value in locals().items() if key not in _NOT_KEYS}
    if path := None if output is None else Path(output):
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path}: the design is written as a tuner file; end the name in .yaml")
        DESIGNED_TUNER.check(path, overwrite=overwrite or not DESIGNED_TUNER.is_marked(path))
        keys["name"] = name or path.stem[:100]
    request = checked(_Request, keys)
    loads = [termination(given) for given in request.load]
    request = request.model_copy(update={"band": request.band or _measured_bands(loads)})
    circuit = like if like is None or isinstance(like, Tuner) else load_tuner(Path(like))
    design = synthesise_tuner(request, circuit, [_load(each) for each in loads], progress)
    if path:
        DESIGNED_TUNER.write(path, designed_tuner_text(design.tuner, design.title))
    return design
