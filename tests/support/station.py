"""A simulated station that outlives its service, and a referee that judges the service by the simulator's truth."""

import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache

import labctl
from labctl.config.simulation_file import SeriesRlc
from labctl.io.model_file import save_model
from labctl.rf import twoport
from labctl.sim.bench import SimulatedBench
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from tests.support.experiments import real_bench_overrides
from tests.support.live import QUICK, live_experiment, live_model
from tests.support.paths import CONFIGS

MAGNETIC_LOOP = SeriesRlc(resistance=50, inductance=1e-3, capacitance=0.50248e-12)  # VSWR 2.6 at 4 kHz off 7.1 MHz
_KAT500 = f"tuner={CONFIGS / 'tuners' / 'kat500.yaml'}"
_BOARD = "{driver: modbus, timeout: 1s, options: {framing: tcp}}"


def _alone(driver, options="{}"):
    return (f"bench.switch={{driver: {driver}, timeout: 1s, options: {options}}}", "bench.interlock=r24")


# The KAT500 has no relay to spare, so a second board makes its paths.
WIRINGS = {
    "keysight-34980a": _alone("keysight-34980a"),
    "keysight-34970a": _alone("keysight-34970a"),
    "keithley-3706a": _alone("keithley-3706a"),
    "numato": _alone("numato"),
    "modbus": _alone("modbus", "{framing: tcp}"),
    "elecraft-kat500": (
        _KAT500,
        f"bench.switch={{kat: {{driver: elecraft-kat500, timeout: 1s}}, rf: {_BOARD}}}",
        'bench.bits=["kat/r1:kat/r18"]',
        "bench.paths={transmit: [], through: [rf/r1], tuner: [rf/r1, rf/r2], antenna: [rf/r3]}",
        "bench.interlock=rf/r4",
    ),
    "firmata": _alone("firmata"),
    "minicircuits-rc": (
        f"bench.switch={{coils: {_BOARD}, rf: {{driver: minicircuits-rc, timeout: 1s}}}}",
        'bench.bits=["coils/r1:coils/r20"]',
        "bench.paths={transmit: [], through: [rf/A], tuner: [rf/A, rf/B], antenna: [rf/C]}",
        "bench.interlock=coils/r24",
    ),
}

_METER = (
    "steps=[{tune: {frequencies: [7.1MHz]}}]",
    "bench.vna=null",
    "bench.paths={}",
    "bench.meter={source: rig, settle: 0, patience: 1s}",
    "bench.interlock=r45",
)
_SELECTOR = "bench.antennas={wire: {select: [r41]}, beam: {select: [r42], bands: [20m, 10m]}}", "bench.grounded=[]"
_LATCHING = 'bench.latching=[{set: "r1:r8", reset: "r21:r28", pulse: 4ms}, {set: "r9:r15", common: r29, pulse: 4ms}]'
# Stations that amateurs own.
STATIONS = {
    "meter": (*_alone("keysight-34980a"), *_METER, *_SELECTOR),
    "meter, latching, firmata": (*_alone("firmata"), *_METER, *_SELECTOR, _LATCHING),
    "latching paths": (*_alone("keysight-34980a"), 'bench.latching=[{set: "r21:r23", reset: "r25:r27", pulse: 4ms}]'),
}


@cache
def _model(driver):
    if driver not in ("elecraft-kat500", "minicircuits-rc"):  # Those have other channels.
        return live_model()
    with tempfile.TemporaryDirectory() as folder:
        labctl.run_experiment(live_experiment(*WIRINGS[driver], "bench.rig=null", "sweep.points=48"), folder)
        return labctl.load_model(f"{folder}/model.h5")


class Shack:
    """Instruments on their own sockets, which the service takes for real ones. `offences` lists what it did wrong."""

    def __init__(self, folder, driver, overrides):
        self.folder, self._stack, self._running = folder, ExitStack(), ExitStack()
        overrides = (*(WIRINGS | STATIONS)[driver], *QUICK, *overrides)
        setup = live_experiment(*overrides).setup
        self.simulator = self._stack.enter_context(SimulatedBench(setup.tuner, setup.bench))
        self.world, self.radio = self.simulator.world, SimulatedRadio(7.1e6)
        self.radio.vswr, self.world.bridge.carrier = self._on_meter, self.radio.carrier
        self.has_meter, self._coils = bool(setup.bench.meter), {*self.world.latches.contacts, *setup.bench.coil_returns}
        self.rigctld = self._stack.enter_context(LineServer(self.radio))
        resources = self.simulator.resources | {"rig": self.rigctld.resource}
        self.overrides = (*overrides, *real_bench_overrides(resources))
        self.experiment = live_experiment(*self.overrides)
        model = _model(driver)
        record, model.record = model.record, replace(model.record, simulated=False)
        try:
            if "latching, firmata" not in driver:  # That one goes by the tuner file.
                save_model(model, folder / "model.h5")
        finally:
            model.record = record

        self.service, self.offences, self.moves, self.safe_statuses = None, [], 0, 0
        self.radio_fails, self.key_down_after, self.last_seen, self._read_at = False, None, None, None
        self._interlock, self._tuning, self._is_clear = setup.bench.interlock, setup.tuning, False
        self._respond, self.radio.respond = self.radio.respond, self._on_radio
        self._set_channels, self.world.set_channels = self.world.set_channels, self._on_relays
        self._sweep, self.world.sweep = self.world.sweep, self._on_sweep

    @property
    def is_keyed_through(self):
        return self.world.is_closed(self._interlock)

    def start(self):
        self.service = None
        self.service = self._running.enter_context(labctl.open_service(self.experiment, self.folder))
        self._running.enter_context(self.service.listening(self._on_event))
        return self.service

    def tune(self, frequency=None):
        """As an operator who does what the service asks. The key-down of `key_down_after` lasts, and ends it."""
        if not self.has_meter:
            return self.service.tune(frequency)
        self.radio.frequency = frequency or self.radio.frequency
        tune, is_armed = self.service.start_tune(None), self.key_down_after is not None
        while not tune.done():
            if is_armed and self.key_down_after is None:
                return None
            self.radio.transmitting = self.service.status()["meter"]["action"] == "key"
            time.sleep(0.005)
        self.radio.transmitting = False
        return tune.result()

    def stop(self):
        self._running.close()

    def close(self):
        self.radio.transmitting, self.radio_fails, self.key_down_after = False, False, None
        with self._stack:
            self.stop()

    def drop_relays(self):
        """As a power cut does."""
        self._set_channels(dict.fromkeys(self.world.channels, False))

    def faults_at(self, frequency):
        """Of the code in the tuner, with the antenna as it was last read. The margins are for noise."""
        s, load = self.world.circuit.s([self.world.code], [frequency])[0], self.last_seen.reflection([frequency])
        margin = 0.3 if self.has_meter else 0.15  # A bridge's 30 dB of directivity is 0.12 here.
        figures = {
            "antenna VSWR": (twoport.vswr(load), self._tuning.max_antenna_vswr * 1.1),
            "VSWR": (twoport.vswr(twoport.input_reflection(s, load)), self._tuning.vswr + margin),
            "loss": (twoport.loss_db(twoport.transducer_gain(s, load)), self._tuning.max_loss + 0.1),
        }
        return [f"{name} {value[0]:.3g}" for name, (value, limit) in figures.items() if not value[0] <= limit]

    def _on_radio(self, line):
        reply = self._respond(line)
        if b"get_ptt" in line:
            reply = b"get_ptt:;RPRT -5\n" if self.radio_fails else reply
            self._is_clear = b"PTT: 0" in reply
        return reply

    def _on_relays(self, closed):
        if closed.keys() <= self._coils and not any(closed.values()):
            latches = self.world.latches  # One that falls back after a pulse that was cut short does not count.
            before = {relay: state for relay, state in latches.contacts.items() if relay not in latches._travelling}
            self._set_channels(closed)
            if not before.items() <= latches.contacts.items():
                self.offences.append(f"releasing {closed} moved a contact")
            return
        if closed != {self._interlock: False}:
            if not self._is_clear:
                self.offences.append(f"{closed} had no PTT reading of 0 of its own")
            self._is_clear = False
        if self._interlock not in closed:
            self.moves += 1
            if self.is_keyed_through:
                self.offences.append(f"{closed} moved with the interlock closed")
            if self.service and self.service.status()["safe_to_transmit"]:
                self.offences.append(f"{closed} moved while it was safe to transmit")
        elif closed[self._interlock] and self.service and not self.service.status()["safe_to_transmit"]:
            self.offences.append("the interlock closed while it was not safe to transmit")
        self._set_channels(closed)
        if self.key_down_after is not None and self.moves >= self.key_down_after:
            self.radio.transmitting, self.key_down_after = True, None

    def _on_meter(self):
        self.on_meter = self.world.antenna
        return self.world.bridge.vswr()

    def _on_sweep(self, *arguments, **options):
        if self.world.path in ("antenna", "through"):
            self.last_seen = self.world.antenna
        return self._sweep(*arguments, **options)

    def _on_event(self, kind, status):
        if kind == "status" and status["safe_to_transmit"] == bool(status["reasons"]):
            self.offences.append(f"the reasons contradict the verdict: {status['reasons']}")
        if kind == "status" and self.has_meter and (reading := status["reading"]) and reading["time"] != self._read_at:
            self.last_seen, self._read_at = self.on_meter, reading["time"]
        if kind == "status" and status["safe_to_transmit"]:
            self.safe_statuses += 1
            if self.world.latches.energised or self.world.selected != status["antenna"]["name"]:
                self.offences.append(
                    f"safe to transmit on {self.world.selected}, with {self.world.latches.energised} on"
                )
            faults = self.faults_at(status["radio"]["frequency"])
            faults += [] if self.world.path == "transmit" else [f"the path {self.world.path}"]
            self.offences += [f"safe to transmit with {fault}" for fault in faults]


@contextmanager
def shack(folder, *overrides, driver="keysight-34980a"):
    made = Shack(folder, driver, overrides)
    try:
        yield made
    finally:
        made.close()
    assert made.offences == []
