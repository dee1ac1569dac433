"""The loop that tries an action again. Its callers say which errors may pass, and what to do between tries."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
E = TypeVar("E", bound=Exception)


def retried(
    action: Callable[[], T], faults: type[E] | tuple[type[E], ...], tries: int, on_fault: Callable[[E, int], None]
) -> T:
    """The result of `action`. `on_fault` gets each fault and the number of tries left, and may raise to give up."""
    while True:
        try:
            return action()
        except faults as error:
            on_fault(error, tries := tries - 1)
            if not tries:
                raise
