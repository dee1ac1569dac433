"""Keeps the model of one tuner from driving the relays of another."""

from pathlib import Path

from labctl.errors import InputError
from labctl.experiment.setup import Setup
from labctl.files.model_file import load_model
from labctl.tuner.model import Model
from labctl.tuner.spec import Tuner


def _layout(tuner: Tuner) -> list[object]:
    return [
        *((bank.kind, bank.width, bank.values) for bank in tuner.banks),
        *(mode.kind for mode in tuner.modes),
    ]


def load_model_for(setup: Setup, path: Path) -> Model:
    """The model at `path`, if it is one of this tuner on this kind of bench."""
    model = load_model(path)
    if _layout(model.tuner) != _layout(setup.tuner):
        raise InputError(
            f"{path} is a model of a tuner ({model.tuner.name}) with other banks than this experiment's "
            f"({setup.tuner.name}); give the right model, or another folder with --out"
        )
    if model.record.simulated and setup.bench.simulate is None:
        raise InputError(
            f"{path} was fitted to simulated readings, and this bench is real; "
            "characterise the real tuner in another folder with --out"
        )
    return model
