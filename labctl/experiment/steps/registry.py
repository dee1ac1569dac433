"""Finds the steps by name: labctl's own, and those in the entry-point group `labctl.steps`."""

import inspect
import pkgutil
import re
from importlib import import_module
from importlib.metadata import entry_points

from labctl.errors import warn
from labctl.experiment import steps
from labctl.experiment.steps.base import Step
from labctl.schema import Section

_COMMON = ("calibrate", "diagnose", "export", "fit", "report", "sweep", "tune")
# Other packages may have had these names first, and keep them.
_YIELDING = {"measure", "require"}


def step_types(common_only: bool = False) -> dict[str, type[Step]]:
    """Each module of this package lists its own in `STEPS`. A broken third-party step is skipped."""
    found: dict[str, type[Step]] = {}
    for name in _COMMON if common_only else [module.name for module in pkgutil.iter_modules(steps.__path__)]:
        found |= getattr(import_module(f"{steps.__name__}.{name}"), "STEPS", {})
    for entry in () if common_only else entry_points(group="labctl.steps"):
        try:
            found[entry.name] = checked_step(entry.name, entry.load(), taken=entry.name in found.keys() - _YIELDING)
        except Exception as error:  # Another package's module can fail in any way.
            warn(f"the step {entry.name} ({entry.value}) is left out: {error}; repair its package")
    return found


def checked_step(name: str, step: object, taken: bool) -> type[Step]:
    if taken or hasattr(Section, name) or not re.fullmatch(r"[a-z][\w-]*", name):
        raise ValueError("its name is taken, or is not a plain lower-case word")
    if not (isinstance(step, type) and issubclass(step, Step)) or inspect.isabstract(step):
        raise TypeError("it is not a complete subclass of labctl.Step")
    return step
