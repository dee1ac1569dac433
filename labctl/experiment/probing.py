"""Identifies the instruments of a file, or at one address."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from labctl.bench.probing import probe_bench, probe_resource
from labctl.errors import InputError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.opening import simulated_instruments
from labctl.files.bench_file import BenchFile
from labctl.files.config.loading import load_config
from labctl.schema import Section
from labctl.tuner.spec import Bank, Tuner


class _AnyKeys(Section):
    """Tells an experiment file from a bench file."""

    model_config = ConfigDict(extra="allow")


def probe(
    target: Experiment | str | Path, *, driver: str | None = None, timeout: float = 1.0, overrides: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """For each instrument of an experiment, a bench file or an address: its `identity`, or a `problem`.

    An address is a VISA resource name or a serial port. `driver` and `timeout` are for that.
    """
    if isinstance(target, str) and (port := re.fullmatch(r"(?i:COM)(\d+)|(/dev/(?:tty|cu\.|serial/|pts/).+)", target)):
        target = f"ASRL{port[1] or port[2]}::INSTR"
    if isinstance(target, str) and "::" in target and not Path(target).exists():
        return [probe_resource(target, driver, timeout)]
    if driver is not None:
        raise InputError("a driver goes with a resource name, such as ASRL3::INSTR; a file names its own drivers")
    if isinstance(target, Experiment) or "bench" in (load_config(target, _AnyKeys).model_extra or ()):
        wiring = load_experiment(target, overrides).setup.bench
    else:
        wiring = load_config(target, BenchFile, overrides=overrides)
    if wiring.simulate is None:
        return probe_bench(wiring, {})
    # Nothing is measured, so any tuner will do behind the simulated instruments.
    tuner = Tuner(name="any", banks=(Bank(name="bank", kind="opaque", bits=1),))
    with simulated_instruments(tuner, wiring) as (_, resources, _):
        return probe_bench(wiring, resources)
