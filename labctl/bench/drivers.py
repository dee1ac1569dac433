"""The installed drivers, described."""

from labctl.bench.device import device_class
from labctl.config.bench_file import BenchFile
from labctl_drivers.registry import available_drivers


def list_drivers() -> list[dict[str, str]]:
    """List the installed drivers that load.

    Returns:
        For each driver its `name`, its `role` (the key in a bench file), a `description`, and `checked_against`,
        which says how it was tested.
    """
    return [
        {"name": name, "role": role, "description": driver.description, "checked_against": driver.checked_against}
        for role, kind in BenchFile.kinds().items()
        if not kind.is_named
        for name, driver in available_drivers().items()
        if issubclass(driver, device_class(kind).interface)
    ]
