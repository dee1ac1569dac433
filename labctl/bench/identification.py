"""Asks instruments what they are. No relay moves, and no source comes on."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from labctl.bench.drivers import ROLES, list_drivers
from labctl.bench.locks import owning_instrument
from labctl.config.bench_file import BenchFile, Instrument
from labctl.errors import InputError, LabctlError
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Driver, Switch
from labctl_drivers.registry import create_driver

# Those that do not answer *IDN?. The V2 comes first, since it would take the others' text for register writes.
_SERIAL_ONLY = ("nanovna-v2", "nanovna-h", "numato", "elecraft-kat500")
_NOT_SCPI = (*_SERIAL_ONLY, "modbus")
_LONGEST_TIMEOUT = 600


def _identity(role: str, instrument: Instrument, resource: str, channels: Sequence[str] = ()) -> str:
    with ExitStack() as stack:
        driver: Driver = create_driver(instrument.driver, ROLES[role], resource, instrument.timeout, instrument.options)
        if role != "rig":  # Talking to an instrument that a run is using would spoil its readings.
            stack.enter_context(owning_instrument(resource))
        identity = stack.enter_context(closing(driver)).open()
        if isinstance(driver, Switch):
            driver.check_channels(channels)
        return identity


def _finding(role: str | None, driver: str | None, resource: str, identify: Callable[[], str]) -> dict[str, Any]:
    found = {"role": role, "driver": driver, "resource": resource, "identity": None, "problem": None}
    try:
        return found | {"identity": identify()}
    except LabctlError as error:
        return found | {"problem": str(error)}


def probe_bench(wiring: BenchFile, resources: Mapping[str, str]) -> list[dict[str, Any]]:
    """Every instrument, whatever happens to the others. `resources` stand in for those of the file, by role."""
    findings = []
    for role, instrument in wiring.instruments.items():
        kind, _, board = role.partition(".")
        prefix = f"{board}/" if board else ""
        channels = [channel.removeprefix(prefix) for channel in wiring.channels if channel.startswith(prefix)]
        resource = resources.get(role, instrument.resource or "")
        identify = partial(_identity, kind, instrument, resource, channels)
        findings.append(_finding(role, instrument.driver, resource, identify))
    return findings


def _scpi_identity(resource: str, timeout: float) -> str:
    from labctl_drivers.transport import Transport

    with closing(Transport("the instrument", resource, timeout)) as link:
        return link.query("*IDN?")


def probe_resource(resource: str, driver: str | None, timeout: float) -> dict[str, Any]:
    """With no `driver`, each that could suit is tried until one knows the instrument."""
    from labctl_drivers.transport import parse_resource

    is_serial = parse_resource(resource).interface_type == "ASRL"
    roles = {each["name"]: each["role"] for each in list_drivers()}

    def try_driver(name: str) -> dict[str, Any]:
        instrument = Instrument(driver=name, timeout=timeout)
        return _finding(roles[name], name, resource, partial(_identity, roles[name], instrument, resource))

    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise SettingError(resource, f"the timeout must be above 0 and at most {_LONGEST_TIMEOUT} s")
    if driver is not None:
        if driver not in roles:
            raise InputError(f"there is no driver {driver!r}; the drivers are {', '.join(roles)}")
        return try_driver(driver)
    with owning_instrument(resource):
        asked = _finding(None, None, resource, partial(_scpi_identity, resource, timeout))
    if "," in (asked["identity"] or ""):
        candidates = [name for name, role in roles.items() if name not in _NOT_SCPI and role != "rig"]
        asked["problem"] = "no installed driver is for this instrument; `labctl drivers` lists them"
    else:
        candidates = [name for name in _NOT_SCPI if is_serial or name not in _SERIAL_ONLY]
        mend = "name its driver with --driver, or give its options in a bench file"
        asked |= {"identity": None, "problem": f"{asked['problem'] or 'it gives no identity'}; {mend}"}
    return next((found for found in map(try_driver, candidates) if not found["problem"]), asked)
