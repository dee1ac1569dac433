"""Keeps the model of one tuner from driving the relays of another."""

from collections.abc import Sequence
from pathlib import Path

from labctl.config.bench_file import Bit
from labctl.errors import InputError, warn
from labctl.experiment.setup import Setup
from labctl.io.model_file import load_model
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.fit_record import Wiring


def _layout(tuner: Tuner) -> list[object]:
    return [
        *((bank.kind, bank.width, bank.values, bank.select, set(bank.forbidden)) for bank in tuner.banks),
        *(mode.kind for mode in tuner.modes),
        tuner.forbidden,
    ]


def load_model_of_tuner(setup: Setup, path: Path) -> Model:
    """The model at `path`, if it is one of this tuner on this kind of bench."""
    model = load_model(path)
    if _layout(model.tuner) != _layout(setup.tuner):
        raise InputError(
            f"{path} is a model of a tuner ({model.tuner.name}) with other banks or rules than this experiment's "
            f"({setup.tuner.name}); give the right model, or another folder with --out"
        )
    if model.record.simulated and setup.bench.simulate is None:
        raise InputError(
            f"{path} was fitted to simulated readings, and this bench is real; "
            "characterise the real tuner in another folder with --out"
        )
    model.tuner = model.tuner.rated_as(setup.tuner)
    if model.tuner.is_rated != setup.tuner.is_rated:
        raise InputError(f"{path} is a model of a tuner with other `fixed` parts; characterise the tuner again")
    return model


def rewiring(then: Wiring, now: Sequence[Bit]) -> str | None:
    """The first difference, in words."""

    def named(channel: str, invert: bool) -> str:
        return f"channel {channel}" + " inverted" * invert

    for number, (before, bit) in enumerate(zip(then, now, strict=False)):
        if before != (bit.channel, bit.invert):
            return f"bit {number} was {named(*before)} and is now {named(bit.channel, bit.invert)}"
    return None


def load_model_for(setup: Setup, path: Path) -> Model:
    """The model at `path`, if it may drive this bench's relays."""
    model = load_model_of_tuner(setup, path)
    if model.replaced_cube:
        raise InputError(
            f"{path} is out of date: it was fitted to readings that {model.replaced_cube} has since replaced; "
            "fit it again with `labctl run` or `labctl fit`"
        )
    wirings = [source.wiring for source in model.sources if source.wiring]
    for wiring in wirings:
        if change := rewiring(wiring, setup.bench.bits):
            raise InputError(
                f"{path} was made with other wiring in `bits`: {change}. Its codes would move the wrong relays; "
                "restore the wiring, or characterise the tuner in another folder with `labctl run --again` or --out"
            )
    if setup.tuning.power and model.tuner.is_rated:
        _ = model.stresses  # Any fit of a circuit comes now, and not while the VNA is on the line.
    if not wirings:
        warn(
            f"{path} does not record the wiring that it was made with; check that `bits` gives each bit of a code "
            "the relay that it had in the readings"
        )
    return model
