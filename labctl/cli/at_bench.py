"""What the commands that touch instruments share."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.cli.terminal import bars_paused

if TYPE_CHECKING:
    from labctl.bench.cable_requests import Operator, Recabling
    from labctl.experiment.experiment_file import Experiment


def tracing(path: Path | None) -> AbstractContextManager[None]:
    if path is None:
        return nullcontext()
    from labctl.io.atomic import check_target
    from labctl_drivers.trace import record_trace

    check_target(path)
    return record_trace(path)


def operator_for(experiment: "Experiment", interactive: bool) -> "Operator | None":
    """None where the simulator moves its cables by itself."""
    from labctl.bench.cable_requests import ask_at_terminal

    def ask(request: "Recabling") -> None:
        with bars_paused():
            ask_at_terminal(request, even_if_piped=interactive)

    return ask if interactive or experiment.setup.bench.simulate is None else None
