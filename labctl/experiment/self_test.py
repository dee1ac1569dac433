"""The self-test of a bench, and its replay from the file that it writes."""

import itertools
import platform
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import ValidationError

from labctl.bench import cable_requests
from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Operator
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError, LabctlError, StoppedError
from labctl.experiment.bench_access import BenchOnSimulator, opened, simulated_instruments
from labctl.experiment.experiment_file import Experiment
from labctl.experiment.probe import load_bench_or_setup, resource_named
from labctl.experiment.setup import Setup
from labctl.experiment.sweep_settings import SweepSettings
from labctl.io.atomic import check_target, storage_error
from labctl.io.self_test_file import Record, SelfTest, read_self_test, write_self_test
from labctl.procedures.self_test.sequence import CheckSequence, Results
from labctl.procedures.self_test.tape import ReplayedTape, Tape
from labctl.tuner.description import MAX_BITS, Bank, Tuner
from labctl_drivers.trace import record_trace, replay_trace

_BANK_BITS = 7


def self_test(
    target: Experiment | str | Path,
    output: str | Path | None = None,
    *,
    consent: bool = False,
    operator: Operator | None = None,
    overrides: Sequence[str] = (),
) -> SelfTest:
    """Run the driver conformance checks on a bench, and write the results and the wire trace to one file.

    Every relay but the interlock moves and the VNA's source comes on, so no transmitter may be connected. No model
    or calibration is needed. The bench is left safe, and the file is written, even if a check crashes.

    Args:
        target: An experiment, or the path of an experiment file or a bench file. A bench file names no tuner and no
            sweep, so fewer checks can be made, from 1.8 to 30 MHz at -10 dBm.
        output: The ZIP file to write, which must not exist. By default it is the first free one of self-test.zip, self-
            test-2.zip and so on, in the current folder.
        consent: True states that the relays may move and that no transmitter is connected. Otherwise the user is asked
            at the terminal. A simulated bench needs no consent.
        operator: Called with a `Recabling` for each change of cables. By default the user is asked at the terminal.
        overrides: Changes to the file, as for `--set`, such as "bench.settle=30ms".

    Returns:
        `.checks` each have a `.name`, a `.verdict` ("passed", "failed" or "not checked") and a `.detail`. `.verdicts`
        has the verdicts by name, and `.ok` is true if none failed. `.settling_time` is the shortest wait that sufficed,
        in seconds, or None. `.path` is the file, and `.as_dict()` gives the keys of `--json`. An instrument's error or
        a keyed radio is a failed check, and is not raised.

    Raises:
        InputError: The target is invalid, `output` exists, or there is neither consent nor a terminal. Nothing has
            moved.
        StoppedError: The user declined, or stopped the self-test at a question.
        StorageError: The file cannot be written.
    """
    setup = _setup_of(target, overrides)
    path = _free_name() if output is None else Path(output)
    check_target(path)
    is_simulated = setup.bench.simulate is not None
    if not (is_simulated or consent is True):
        _ask_consent(setup)
    tape = Tape(operator or ((lambda request: None) if is_simulated else cable_requests.ask_at_terminal))
    results, started = Results(setup.tuner, setup.bench), datetime.now(UTC).isoformat(timespec="seconds")
    with ExitStack() as stack:
        try:  # Beside the file, so that a folder that cannot be written is found before anything moves.
            path.parent.mkdir(parents=True, exist_ok=True)
            trace = Path(stack.enter_context(TemporaryDirectory(prefix=".self-test-", dir=path.parent)), "wire.trace")
        except OSError as error:
            raise storage_error(path, error) from error
        bench: AbstractContextManager[Bench]
        if is_simulated:
            simulated = stack.enter_context(simulated_instruments(setup.tuner, setup.bench))
            bench, resources = BenchOnSimulator(setup, simulated, operator=tape.ask), simulated.resources
        else:
            bench, resources = opened(setup, operator=tape.ask), {}
        try:
            with record_trace(trace):
                _run(bench, setup, tape, results)
        finally:
            record = Record(
                labctl=version("labctl-rf"),
                platform=f"{platform.platform()}, Python {platform.python_version()}",
                started=started,
                simulated=is_simulated,
                identities=results.identities,
                checks=results.checks,
                settling_time=results.settling_time,
                setup=_portable(setup, resources),
                answers=tuple(tape.answers),
                ptt_waits=tuple(tape.ptt_waits),
            )
            write_self_test(path, record, trace.read_bytes() if trace.exists() else b"")
    return SelfTest.of(path, record)


def load_self_test(path: str | Path) -> SelfTest:
    """Read the results of an earlier self-test.

    Args:
        path: A file that `self_test` wrote.

    Returns:
        The results, as `self_test` returned them.

    Raises:
        InputError: The file is not a self-test.
    """
    return SelfTest.of(Path(path), read_self_test(Path(path))[0])


def replay_self_test(path: str | Path) -> SelfTest:
    """Run a self-test again, with the drivers answered from the wire trace in its file. No instrument is touched.

    Args:
        path: A file that `self_test` wrote.

    Returns:
        What today's drivers and checks make of the recorded replies. Compare it with `load_self_test(path)`.

    Raises:
        InputError: The file is not a self-test, or its trace lacks an instrument.
        labctl_drivers.trace.TraceError: A driver sends other bytes than were recorded. The message names the line of
            `wire.trace`.
    """
    path = Path(path)
    record, text = read_self_test(path)
    try:
        setup = Setup.model_validate(record.setup)
    except ValidationError as error:
        raise InputError(f"{path}: its bench cannot be rebuilt here: {error.errors()[0]['msg']}") from None
    resources = {role: each.resource or "" for role, each in setup.bench.by_role.items()}
    tape, results = ReplayedTape(record.answers, record.ptt_waits), Results(setup.tuner, setup.bench)
    with TemporaryDirectory() as folder:
        (trace := Path(folder, "wire.trace")).write_bytes(text)
        with replay_trace(trace) as recorded:
            # A driver that does not use labctl's transport leaves no trace, and would reach a real instrument.
            if missing := [role for role, resource in resources.items() if resource not in recorded]:
                raise InputError(f"{path} cannot be replayed, since its trace has no traffic of the {missing[0]}")
            bench = Bench(setup.tuner, setup.bench, resources, operator=tape.ask)
            bench.vna.correction.simulated = record.simulated
            _run(bench, setup, tape, results)
    return SelfTest(path, results.checks, results.settling_time, results.identities, record.simulated)


def _run(unopened: AbstractContextManager[Bench], setup: Setup, tape: Tape, results: Results) -> None:
    stage = "instruments"
    try:
        with unopened as bench:
            results.identities = dict(bench.identities)
            results.note(stage, "passed", "Each instrument answers, and the switch unit has the channels.")
            stage = "completed"
            tape.attach(bench)
            CheckSequence(bench, setup.sweep.plain(), tape, results).run()
        results.note(stage, "passed", "The self-test ran to its end, and the bench was put at rest.")
    except BaseException as error:
        problem = str(error) if isinstance(error, LabctlError) else repr(error)
        results.note(stage, "failed", f"The self-test ended with an error: {problem}")
        if isinstance(error, StoppedError) or not isinstance(error, Exception):
            raise


def _setup_of(target: Experiment | str | Path, overrides: Sequence[str]) -> Setup:
    if resource_named(target):
        raise InputError("a self-test needs an experiment file or a bench file, which says how the relays are wired")
    loaded = load_bench_or_setup(target, overrides)
    if isinstance(loaded, Setup):
        loaded.require("a self-test", "tuner", "bench", "sweep")
        if loaded.tuner.is_restricted:
            raise InputError(
                f"a self-test moves each relay by itself, which {loaded.tuner.name} forbids; disconnect the network "
                "from the switch unit, and give the bench file instead"
            )
        return loaded.model_copy(update={"bench": _relays_and_vna(loaded.bench)})
    if not 0 < len(loaded.bits) <= MAX_BITS:
        raise InputError(f"{target}: a self-test needs from 1 to {MAX_BITS} channels in `bits`")
    widths = [min(_BANK_BITS, left) for left in range(len(loaded.bits), 0, -_BANK_BITS)]
    banks = tuple(Bank(name=f"bank{index}", kind="opaque", bits=width) for index, width in enumerate(widths))
    sweep = SweepSettings(start=1.8e6, stop=30e6, points=21)
    return Setup.model_construct(tuner=Tuner(name="unknown", banks=banks), bench=_relays_and_vna(loaded), sweep=sweep)


def _relays_and_vna(wiring: BenchFile) -> BenchFile:
    """The self-test leaves the other instruments alone."""
    return wiring.model_copy(update={"instruments": {}})


def _portable(setup: Setup, resources: dict[str, str]) -> dict[str, Any]:
    """Without what names other files, and with a simulator's addresses as if they were real ones."""
    wiring: BenchFile = setup.bench
    bench = wiring.model_dump(
        exclude={"calibration", "simulate", "recovery", "park", "switch", "instruments", "matrix"}
    )
    for role, instrument in wiring.by_role.items():
        kind, _, board = role.partition(".")
        keys = instrument.model_dump() | {"resource": resources.get(role, instrument.resource)}
        bench[kind] = bench.get(kind, {}) | {board: keys} if board else keys
    sweep = setup.sweep.model_dump(include={"start", "stop", "points", "if_bandwidth", "power"})
    return {"tuner": setup.tuner.model_dump(exclude_defaults=True), "bench": bench, "sweep": sweep}


def _free_name() -> Path:
    names = (Path(f"self-test-{number}.zip" if number > 1 else "self-test.zip") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _ask_consent(setup: Setup) -> None:
    wiring = setup.bench
    notice = (
        f"The self-test operates the relays {', '.join(Results(setup.tuner, wiring).channels)} many times, and "
        f"switches the VNA's source on{' on every RF path' if wiring.paths else ''}. No transmitter may be connected."
    )
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"{notice} There is no terminal to ask at; to agree, add --yes (in Python, consent=True)")
    print(f"{notice}\nType yes to start: ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise StoppedError("the self-test was declined, and nothing has moved")
