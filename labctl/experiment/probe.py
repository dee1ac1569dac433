"""Identifies the instruments of a file, or at one address."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from labctl.bench.identification import probe_bench, probe_resource
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.experiment.bench_access import simulated_instruments
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.setup import Setup
from labctl.io.yaml.loader import load_config
from labctl.schema import Section
from labctl.tuner.description import NO_TUNER


class _AnyKeys(Section):
    """Tells an experiment file from a bench file."""

    model_config = ConfigDict(extra="allow")


def resource_named(target: Experiment | str | Path) -> str | None:
    """The VISA resource name, if the target is an address and not a file."""
    if not isinstance(target, str):
        return None
    if port := re.fullmatch(r"(?i:COM)(\d+)|(/dev/(?:tty|cu\.|serial/|pts/).+)", target):
        return f"ASRL{port[1] or port[2]}::INSTR"
    return target if "::" in target and not Path(target).exists() else None


def load_bench_or_setup(target: Experiment | str | Path, overrides: Sequence[str]) -> BenchFile | Setup:
    if isinstance(target, Experiment) or {"bench", "steps"} & set(load_config(target, _AnyKeys).model_extra or ()):
        (setup := load_experiment(target, overrides).setup).require("this", "bench")
        return setup
    return load_config(target, BenchFile, overrides=overrides)


def probe(
    target: Experiment | str | Path, *, driver: str | None = None, timeout: float = 1.0, overrides: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Identify instruments. No relay moves, and no source comes on.

    Args:
        target: An experiment, the path of an experiment file or a bench file, or an address. An address is a VISA
            resource name or a serial port, such as "COM3".
        driver: For an address, the only driver to try. By default each that could suit is tried.
        timeout: For an address, how long to wait for each reply, in seconds.
        overrides: Changes to the file, as for `--set`, such as "bench.vna.timeout=2s".

    Returns:
        For each instrument its `role`, `driver`, `resource`, `identity` and `problem`. One of the last two is None.

    Raises:
        InputError: The file is invalid, there is no such driver, or `driver` is given with a file.
        InstrumentError: The address or the timeout is invalid.
        BenchError: Another labctl process is using the address.
    """
    if resource := resource_named(target):
        return [probe_resource(resource, driver, timeout)]
    if driver is not None:
        raise InputError("a driver goes with a resource name, such as ASRL3::INSTR; a file names its own drivers")
    loaded = load_bench_or_setup(target, overrides)
    wiring = loaded.bench if isinstance(loaded, Setup) else loaded
    if wiring.simulate is None:
        return probe_bench(wiring, {})
    # Nothing is measured, so no tuner is needed behind the simulated instruments.
    plain = wiring.model_copy(update={"simulate": wiring.simulate.model_copy(update={"banks": {}})})
    with simulated_instruments(NO_TUNER, plain) as (_, resources, _):
        return probe_bench(wiring, resources)
