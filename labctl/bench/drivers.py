"""The installed drivers, described."""

from typing import Any

from labctl_drivers.interfaces import Switch, Vna
from labctl_drivers.registry import available_drivers
from labctl_drivers.rig.interface import Rig

ROLES: dict[str, Any] = {"vna": Vna, "switch": Switch, "rig": Rig}


def list_drivers() -> list[dict[str, str]]:
    """Each driver's name, role, description, and what it has been checked against."""
    return [
        {
            "name": name,
            "role": role,
            "description": driver.description,
            "checked_against": driver.checked_against,
        }
        for role, kind in ROLES.items()
        for name, driver in available_drivers().items()
        if issubclass(driver, kind)
    ]
