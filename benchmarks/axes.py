"""A sweep over other instruments: its own time against QCoDeS's `dond`, its growth with rows, and 100 kills."""

import contextlib
import io
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import labctl
from tests.support.lab import as_real, lab, stop_and_resume

POINTS, ROUNDS = 1000, 5


@contextlib.contextmanager
def served(folder):
    """The simulator is in another process, so that this one's CPU time is the framework's own."""
    command = [sys.executable, "-m", "labctl", "sim", lab(folder).path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            yield json.loads(simulator.stdout.readline())
        finally:
            simulator.terminate()


def ours(folder, resources):
    over = f"over: {{psu.volts: {{start: 0, stop: 9.99, points: {POINTS}}}}}, log: [dmm.volts, oven.temperature]"
    changes = ["tuner=null", "bench.switch=null", "bench.bits=null", "bench.instruments.psu.errors=null"]
    others = {role: name for role, name in resources.items() if role != "switch"}
    experiment = lab(folder, f"sweep: {{{over}}}", *as_real(others), *changes)
    start = time.process_time()
    labctl.run_experiment(experiment, tempfile.mkdtemp(dir=folder), operator=lambda request: None)
    return (time.process_time() - start) / POINTS


def qcodes(folder, resources, *, with_vna):
    """The VNA is read by labctl's driver here too, so only the frameworks differ."""
    from qcodes import dataset, parameters
    from qcodes.instrument import VisaInstrument

    from labctl_drivers.interfaces import Sweep
    from labctl_drivers.vna.keysight_pna import KeysightPna

    with contextlib.ExitStack() as stack, contextlib.redirect_stdout(io.StringIO()):
        psu, dmm, oven = (
            stack.enter_context(
                contextlib.closing(VisaInstrument(n, resources[n], terminator="\n", visalib="@py", device_clear=False))
            )
            for n in ("psu", "dmm", "oven")
        )
        psu.add_parameter("volts", set_cmd="VOLT {:.2f}", get_cmd="VOLT?", get_parser=float)
        dmm.add_parameter("volts", get_cmd="READ?", get_parser=float)
        oven.add_parameter("temperature", get_cmd="TEMP?", get_parser=float)
        vna = stack.enter_context(KeysightPna(resources["vna"]))
        vna.configure(Sweep(5e6, 15e6, 5))

        class Trace(parameters.ArrayParameter):
            def get_raw(self):
                return vna.measure().ravel().view(float)

        dataset.initialise_or_create_database_at(Path(tempfile.mkdtemp(dir=folder), "qcodes.db"))
        dataset.load_or_create_experiment("axes", "simulated")
        read = [
            dmm.volts,
            oven.temperature,
            *[Trace("s", shape=(40,), setpoints=(tuple(range(40)),), setpoint_names=("entry",))] * with_vna,
        ]
        start = time.process_time()
        dataset.dond(dataset.LinSweep(psu.volts, 0, 9.99, POINTS), *read, do_plot=False, show_progress=False)
        return (time.process_time() - start) / POINTS


def growth(rows):
    """In a process of its own, for its peak memory."""
    with tempfile.TemporaryDirectory() as name, served(folder := Path(name)) as resources:
        steps = (
            f"sweep: {{plan: list, codes: [1, 2], over: {{psu.volts: [5, 12]}}, repeat: {rows // 4}, log: dmm.volts}}"
        )
        experiment = lab(folder, steps, *as_real(resources))
        start = time.process_time()
        labctl.run_experiment(experiment, folder, operator=lambda request: None)
        assert np.isfinite(labctl.open_cube(folder / "cube.h5").values["dmm.volts"]).sum() == rows
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{rows} rows: {time.process_time() - start:.1f} s of CPU time, {peak:.0f} MB")


def main():
    if sys.argv[1:]:
        return growth(int(sys.argv[1]))
    # First, since a child process inherits its parent's peak memory.
    for rows in (10_000, 100_000):
        subprocess.run([sys.executable, "-m", "benchmarks.axes", str(rows)], check=True)
    with tempfile.TemporaryDirectory() as name, served(folder := Path(name)) as resources:
        rounds = [
            (ours(folder, resources), *(qcodes(folder, resources, with_vna=each) for each in (True, False)))
            for _ in range(ROUNDS)
        ]
    own, same, bare = (1e6 * statistics.median(times) for times in zip(*rounds, strict=True))
    print(f"CPU time a point: labctl {own:.0f} us, dond {same:.0f} us ({own / same:.2f}x); without a VNA {bare:.0f} us")
    with tempfile.TemporaryDirectory() as name:
        print(f"{dict(stop_and_resume(Path(name), 100))}; no row lost or mislabelled, and safe after each caught stop")


if __name__ == "__main__":
    main()
