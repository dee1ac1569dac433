"""The `labctl` command: gathers the subcommands, and turns errors into messages and exit statuses."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from labctl.cli import antenna, coverage, cubes, design, diagnosis, experiments, instruments, models, runs, service
from labctl.cli.terminal import complain, say, terminal_log
from labctl.errors import InputError, LabctlError, LabctlWarning, MissingFileError
from labctl_drivers.errors import SettingError

FAILED, BAD_INPUT = 1, 2


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Each text once, wherever it comes from."""
    if str(message) not in shown:
        shown.add(str(message))
        complain(f"Warning: {message}")


def _fix_for(missing: Path) -> str:
    from labctl.experiment.examples import example_named_like

    example = example_named_like(missing)
    return f"`labctl init` writes this example as {example.as_posix()}" if example else "check the name"


def _share(option: Any, command: Any) -> None:
    for inner in getattr(command, "commands", {}).values():
        inner.params.append(option)
        _share(option, inner)


class _Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        _share(next(option for option in self.params if option.name == "verbose"), self)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each command's first sentence in full, where Typer would cut it off at the margin."""
        rows = [(name, command.get_short_help_str(limit=200)) for name, command in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", LabctlWarning)
            warnings.showwarning = partial(_show_warning, set())
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt:
                problem, status = "stopped on request", FAILED
            except MissingFileError as error:
                problem, status = f"{error}; {_fix_for(error.path)}", BAD_INPUT
            except (InputError, SettingError) as error:
                problem, status = str(error), BAD_INPUT
            except LabctlError as error:
                problem, status = str(error), FAILED
            except BrokenPipeError:
                raise  # Typer ends quietly, as `labctl plan ... | head` expects.
            except OSError as error:
                problem, status = f"{error.filename or 'the system'}: {error.strerror or error}", FAILED
            except MemoryError:
                problem, status = "out of memory; use fewer codes or points", FAILED
        complain(f"Error: {problem}")
        raise typer.Exit(status)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"labctl {version('labctl-rf')}")
        raise typer.Exit


def _show_log(ctx: typer.Context, count: int) -> None:
    """Called for each place where -v may stand."""
    ctx.meta["verbosity"] = verbosity = ctx.meta.get("verbosity", 0) + count
    if "log" not in ctx.meta:
        ctx.meta["log"] = ctx.with_resource(terminal_log())
    ctx.meta["log"](verbosity)


def _labctl(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    verbose: Annotated[
        int,
        typer.Option(
            "--verbose",
            "-v",
            count=True,
            callback=_show_log,
            expose_value=False,
            show_default=False,
            help="Show the log; -vv adds detail.",
        ),
    ] = 0,
) -> None:
    """Measure, model and command relay-switched RF networks. Start with `labctl demo`."""


def _application(groups: Sequence[typer.Typer]) -> typer.Typer:
    made = typer.Typer(
        cls=_Commands, callback=_labctl, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    for group in groups:
        made.add_typer(group)
    return made


_GROUPS = [
    each.app for each in (experiments, runs, service, instruments, models, cubes, diagnosis, coverage, design, antenna)
]
app = _application(_GROUPS)


def main(arguments: Sequence[str] | None = None) -> None:
    # labctl's matrices are small: BLAS threads would only contend with the instruments' own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Termination unwinds like Ctrl-C, so that the bench is left safe.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    first = "".join((sys.argv[1:] if arguments is None else arguments)[:1])
    if first in ("check", "match"):  # These are mostly imports, whose garbage is not worth the time to collect.
        gc.disable()
        atexit.register(gc.freeze)
    # Typer builds every command that it is given, so it is given only the module that has the wanted one.
    wanted = [
        g
        for g in _GROUPS
        if any(first == (c.name or getattr(c.callback, "__name__", None)) for c in g.registered_commands)
    ]
    _application(wanted or _GROUPS)(args=arguments, prog_name="labctl")
