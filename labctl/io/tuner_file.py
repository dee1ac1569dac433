"""A tuner file on its own."""

from pathlib import Path

from labctl.io.yaml.loader import load_config
from labctl.tuner.description import Tuner


def load_tuner(path: str | Path) -> Tuner:
    """Read and check a tuner file."""
    return load_config(Path(path), Tuner)
