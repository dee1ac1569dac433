"""Any radio behind Hamlib's rigctld."""

import re

from labctl_drivers._linked_driver import LinkedDriver
from labctl_drivers.errors import InstrumentError
from labctl_drivers.rig.interface import Rig
from labctl_drivers.transport import Transport

__all__ = ["Rigctld"]

_UNSUPPORTED = (4, 11)
_PROBLEMS = {
    4: "Hamlib does not implement this for the radio",
    5: "the radio does not answer; check that it is on, and its cable",
    6: "the link to the radio failed; check its cable",
    9: "the radio rejects the command",
    11: "this is not available; for PTT, start rigctld with a PTT type such as -P RIG",
    20: "the radio is switched off",
}


class _RefusalError(InstrumentError):
    def __init__(self, instrument: str, code: int, command: str) -> None:
        super().__init__(instrument, f"{_PROBLEMS.get(code, 'Hamlib reports an error')} (RPRT -{code})", command)
        self.code = code


class Rigctld(LinkedDriver, Rig):
    """Uses the one-line extended replies, which name their command, so no reply can pass for another."""

    description = "A radio behind Hamlib's rigctld, version 4 or later"
    checked_against = "rigctld 4.5 with its dummy rig; no real radio"
    _identity = "Hamlib rigctld"

    def __init__(self, resource: str, *, timeout: float = 10.0) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("rigctld", resource, timeout, self._prepare)
        self._vfo = ""

    def _prepare(self) -> None:
        # Started with --vfo, rigctld would take the next line for a command's missing VFO.
        reply = self._link.query("\\chk_vfo")
        if not (mode := re.fullmatch(r"(?:CHKVFO:? )?([01])", reply, re.IGNORECASE)):
            raise self._link.garbled("\\chk_vfo", reply)
        self._vfo = " currVFO" if mode[1] == "1" else ""
        # By default an answer may be half a second old. A restarted rigctld forgets this, so each connection says it.
        self._ask("set_cache", " 0", "")

    def _ask(self, name: str, arguments: str, values: str) -> str:
        """The first group of the pattern `values`, which the reply's fields must match."""
        command = f";\\{name}{arguments}"
        reply = self._link.query(command)
        if refusal := re.fullmatch(rf"(?:{name}:.*;)?RPRT -(\d{{1,4}})", reply):
            raise _RefusalError(self._link.name, int(refusal[1]), command)
        if not (found := re.fullmatch(rf"{name}:[^;]*;{values}RPRT 0", reply)):
            raise self._link.garbled(command, reply)
        return found[1] if values else ""

    def _get(self, name: str, values: str) -> str:
        with self._link.lock:
            self._link.connect()
            return self._ask(name, self._vfo, values)

    def transmitting(self) -> bool:
        return self._get("get_ptt", r"PTT: (\d+);") != "0"

    def frequency(self) -> float:
        try:
            is_split = self._get("get_split_vfo", r"Split: (\d+);[^;]*;") != "0"
        except _RefusalError as refusal:
            if refusal.code not in _UNSUPPORTED:
                raise
            is_split = False
        name = "get_split_freq" if is_split else "get_freq"
        return float(self._get(name, r"(?:TX )?Frequency: (\d{1,12}(?:\.\d+)?);"))
