"""Progress bars for Jupyter, in plain HTML so that they need no widget extension."""

import sys
from collections.abc import Callable
from html import escape
from time import monotonic
from typing import Any

_INTERVAL = 0.2  # seconds


def in_notebook() -> bool:
    return hasattr(getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)(), "kernel")


class _Bars:
    def __init__(self) -> None:
        self._bars: dict[str, tuple[Any, float, int]] = {}
        self._drawn = 0.0

    def __call__(self, task: str, done: int, total: int) -> None:
        now = monotonic()
        if task in self._bars and done < total and now - self._drawn < _INTERVAL:
            return
        handle, started, first = self._bars.get(task, (None, now, done))
        left = f", {(now - started) * (total - done) / (done - first):.0f} s left" if first < done < total else ""
        text = f"{task}: {done} of {total}{left}"
        shown = {"text/html": f'<progress value="{done}" max="{total}"></progress> {escape(text)}', "text/plain": text}
        if handle:
            handle.update(shown, raw=True)
        else:
            self._bars[task] = (sys.modules["IPython.display"].display(shown, raw=True, display_id=True), now, done)
        self._drawn = now
        if done == total:
            del self._bars[task]


def notebook_progress() -> Callable[[str, int, int], None] | None:
    """None outside a notebook."""
    return _Bars() if in_notebook() else None
