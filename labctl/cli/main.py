"""The `labctl` command: gathers the subcommands, and turns errors into messages and exit statuses."""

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

from labctl.cli import antenna, coverage, cubes, design, diagnosis, experiments, instruments, models, service
from labctl.cli.terminal import complain, say
from labctl.errors import InputError, LabctlError, LabctlWarning, MissingFileError
from labctl_drivers.errors import SettingError

FAILED, BAD_INPUT = 1, 2


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Each text once, wherever it comes from."""
    if str(message) not in shown:
        shown.add(str(message))
        complain(f"Warning: {message}")


def _mend_for(missing: Path) -> str:
    from labctl.experiment.examples import example_named_like

    example = example_named_like(missing)
    return f"`labctl init` writes this example as {example.as_posix()}" if example else "check the name"


class _Commands(TyperGroup):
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
                problem, status = f"{error}; {_mend_for(error.path)}", BAD_INPUT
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


app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for group in (experiments, service, instruments, models, cubes, diagnosis, coverage, design, antenna):
    app.add_typer(group.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"labctl {version('labctl-rf')}")
        raise typer.Exit


@app.callback()
def _labctl(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Measure, model and command relay-switched RF networks. Start with `labctl demo`."""


def main(arguments: Sequence[str] | None = None) -> None:
    # labctl's matrices are small: BLAS threads would only contend with the instruments' own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Termination unwinds like Ctrl-C, so that the bench is left safe.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(args=arguments, prog_name="labctl")
