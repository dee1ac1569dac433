"""Asks instruments what they are. No relay moves, and no source comes on."""

from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from functools import partial
from typing import Any

from labctl.bench.device import device_class
from labctl.bench.drivers import list_drivers
from labctl.bench.locks import owning_instrument
from labctl.config.bench_file import BenchFile, Instrument
from labctl.errors import InputError, LabctlError
from labctl_drivers.errors import SettingError

# Those that do not answer *IDN?. The V2 comes first, since it would take the others' text for register writes.
_NOT_SCPI = (
    "nanovna-v2",
    "nanovna-h",
    "rigexpert",
    "numato",
    "elecraft-kat500",
    "modbus",
    "minicircuits-rc",
    "firmata",
)
_LONGEST_TIMEOUT = 600


def _identity(role: str, instrument: Instrument, resource: str, wiring: BenchFile | None = None) -> str:
    kind = wiring.kind_of(role) if wiring else BenchFile.kinds()[role]
    driver = device_class(kind).create_driver(instrument, resource)
    if wiring and wiring.rig and hasattr(driver, "before_connect"):
        raise InputError("opening its port resets it and so moves relays; check it with `labctl probe --self-test`")
    # Talking to an instrument that a run is using would corrupt its readings.
    with nullcontext() if kind.is_shared or not resource else owning_instrument(resource), closing(driver):
        identity = driver.open()
        if wiring:
            device_class(kind).probe(driver, wiring, role)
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
    for role, instrument in wiring.by_role.items():
        resource = resources.get(role, instrument.resource or "")
        findings.append(
            _finding(role, instrument.driver, resource, partial(_identity, role, instrument, resource, wiring))
        )
    return findings


def _scpi_identity(resource: str, timeout: float) -> str:
    from labctl_drivers.transport import Transport

    with closing(Transport("the instrument", resource, timeout)) as link:
        return link.query("*IDN?")


def probe_resource(resource: str, driver: str | None, timeout: float) -> dict[str, Any]:
    """With no `driver`, each that could suit is tried until one knows the instrument."""
    from labctl_drivers.transport import parse_resource

    parsed = parse_resource(resource)
    # A socket may be a serial-to-Ethernet adapter.
    is_stream = parsed.interface_type == "ASRL" or parsed.resource_class == "SOCKET"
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
        candidates = [
            name for name, role in roles.items() if name not in _NOT_SCPI and not BenchFile.kinds()[role].is_shared
        ]
        asked["problem"] = "no installed driver is for this instrument; `labctl drivers` lists them"
    else:
        is_rigctld = "RPRT" in (asked["identity"] or "")  # It would take the letters of a greeting for commands.
        candidates = list(_NOT_SCPI) if is_stream and not is_rigctld else []
        advice = "name its driver with --driver, or give its options in a bench file"
        asked |= {"identity": None, "problem": f"{asked['problem'] or 'it gives no identity'}; {advice}"}
    return next((found for found in map(try_driver, candidates) if not found["problem"]), asked)
