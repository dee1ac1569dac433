"""Finds the steps by name."""

import pkgutil
from importlib import import_module

from labctl.experiment import steps
from labctl.experiment.steps.base import Step


def step_types() -> dict[str, type[Step]]:
    """Each module of this package lists its own in `STEPS`."""
    found: dict[str, type[Step]] = {}
    for module in pkgutil.iter_modules(steps.__path__, f"{steps.__name__}."):
        found |= getattr(import_module(module.name), "STEPS", {})
    return found
