"""The Levenberg-Marquardt iteration of every fit. Each fit brings its own linear algebra and its own stopping rule."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

State = TypeVar("State")
Attempt: TypeAlias = Callable[[float], tuple[State | None, bool]]
"""Tries a step with a given damping. It returns the new state (None if that is no better), and whether to stop."""


class Damping(NamedTuple):
    """How the damping changes: divided by `fall` after a good step, and multiplied by `rise` after a bad one."""

    fall: float
    rise: float
    least_after_failure: float
    least: float = 0.0
    most: float = float("inf")


def levenberg_marquardt(
    state: State, linearise: Callable[[State], Attempt[State] | None], damping: float, rule: Damping, steps: int
) -> State:
    """Improve a fit step by step.

    Args:
        state: The starting point, in whatever form the fit uses.
        linearise: Prepares the steps from a state. It returns None if the state is already exact.
        damping: The damping of the first step.
        rule: How the damping changes. The iteration ends when it exceeds `rule.most`.
        steps: The largest number of successful steps.

    Returns:
        The best state found.
    """
    for _ in range(steps):
        if (attempt := linearise(state)) is None:
            break
        better, stop = attempt(damping)
        while better is None:
            damping = max(damping * rule.rise, rule.least_after_failure)
            if stop or damping > rule.most:
                return state
            better, stop = attempt(damping)
        state, damping = better, max(damping / rule.fall, rule.least)
        if stop:
            break
    return state
