"""Any radio behind Hamlib's rigctld."""

import math
import re
import time
from typing import NamedTuple

from labctl_drivers._linked_driver import LinkedDriver
from labctl_drivers.errors import InstrumentError
from labctl_drivers.rig.interface import Rig
from labctl_drivers.transport import Transport

__all__ = ["Rigctld"]

_INVALID, _UNSUPPORTED = 1, (4, 11)
# Seconds. Nothing shows that the transmit VFO alone has been turned, so its frequency is kept no longer than this.
_SPLIT_LIFE = 10.0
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


class _Split(NamedTuple):
    """The transmit frequency as last read, and the state of the radio at that time."""

    frequency: float
    vfo: str
    dial: float


class Rigctld(LinkedDriver, Rig):
    """Uses the one-line extended replies, which name their command, so no reply can pass for another."""

    description = "A radio behind Hamlib's rigctld, version 4 or later"
    checked_against = "rigctld 4.5 with its dummy rig; no real radio"
    _identity = "Hamlib rigctld"

    def __init__(self, resource: str, *, timeout: float = 10.0) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("rigctld", resource, timeout, self._prepare)
        self._vfo = ""
        self._split: _Split | None = None
        self._split_read = -math.inf

    def _prepare(self) -> None:
        # Started with --vfo, rigctld would take the next line for a command's missing VFO.
        reply = self._link.query("\\chk_vfo")
        if not (mode := re.fullmatch(r"(?:CHKVFO:? )?([01])", reply, re.IGNORECASE)):
            raise self._link.garbled("\\chk_vfo", reply)
        self._vfo = " currVFO" if mode[1] == "1" else ""
        self._split = None
        self._turn_cache_off()

    def _turn_cache_off(self) -> None:
        """By default an answer may be half a second old."""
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

    def _get_frequency(self, name: str) -> float:
        return float(self._get(name, r"(?:TX )?Frequency: (\d{1,12}(?:\.\d+)?);"))

    def transmitting(self) -> bool:
        with self._link.lock:
            # From 4.6, rigctld turns its cache on again when it reopens the radio, and keeps its clients.
            # Sending both commands at once is slower: rigctld's second reply then waits for a delayed TCP ACK.
            self._turn_cache_off()
            if is_keyed := self._get("get_ptt", r"PTT: (\d+);") != "0":
                self._split_read = -math.inf  # The transmit VFO may be turned during a transmission.
            return is_keyed

    def frequency(self, *, fresh: bool = False) -> float:
        with self._link.lock:
            vfo, dial = self._split_vfo(), self._get_frequency("get_freq")
            if vfo is None:
                self._split = None
                return dial
            return self._split_frequency(vfo, dial, fresh=fresh)

    def _level(self, name: str) -> float | None:
        with self._link.lock:
            self._link.connect()
            try:
                return float(self._ask("get_level", f"{self._vfo} {name}", r"(?:Level Value: )?(-?\d{1,9}(?:\.\d+)?);"))
            except _RefusalError as refusal:
                if refusal.code not in (_INVALID, *_UNSUPPORTED):
                    raise
                return None

    def vswr(self) -> float:
        if (shown := self._level("SWR")) is None:
            raise self._refusal("Hamlib cannot read this radio's SWR meter; give `meter` another `source`")
        return shown

    def forward_power(self) -> float | None:
        return self._level("RFPOWER_METER_WATTS")

    def _split_vfo(self) -> str | None:
        """None with split off."""
        try:
            state, _, vfo = self._get("get_split_vfo", r"Split: (\d+;[^;]*);").partition(";")
        except _RefusalError as refusal:
            if refusal.code not in _UNSUPPORTED:
                raise
            return None
        return None if state == "0" else vfo

    def _split_frequency(self, vfo: str, dial: float, *, fresh: bool) -> float:
        """Some radios must exchange their VFOs to answer, which interrupts reception and would move a transmission."""
        known = self._split if self._split and self._split.vfo == vfo else None
        if known and known.dial == dial and not fresh and time.monotonic() - self._split_read < _SPLIT_LIFE:
            return known.frequency
        if not self.transmitting():
            self._split, self._split_read = _Split(self._get_frequency("get_split_freq"), vfo, dial), time.monotonic()
            return self._split.frequency
        if known and dial in (known.dial, known.frequency):  # Under power, some radios show the transmit VFO.
            return known.frequency
        raise InstrumentError(self._link.name, "the split frequency cannot be read while the radio is transmitting")
