"""A tuner file on its own."""

from pathlib import Path

from labctl.io.yaml.loader import load_config
from labctl.tuner.description import Tuner


def load_tuner(path: str | Path) -> Tuner:
    """Read and check a tuner file.

    Args:
        path: The YAML file.

    Returns:
        The tuner, with its values in SI units.

    Raises:
        InputError: If the file is missing or wrong. The message names the line and the key.
    """
    return load_config(Path(path), Tuner)
