"""When a cube's readings were taken, to be said beside any verdict that is drawn from them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from time import time as now
from typing import Any

import numpy as np

from labctl.io.cube.info import time_span
from labctl.io.cube.lineage import created_at
from labctl.io.cube.reader import Cube


@dataclass(frozen=True)
class StoredReadings:
    """The readings of some cubes that the run in hand did not take."""

    rows: int
    measured: int
    """How many rows this run measured."""
    first_time: str | None
    last_time: str | None

    @property
    def when(self) -> str:
        """Follows "were taken"."""
        if not (self.first_time and self.last_time):
            return "at an unknown time"
        (day, start), (last_day, end) = (time[:19].split("T") for time in (self.first_time, self.last_time))
        if day != last_day:
            return f"from {day} {start} to {last_day} {end} UTC"
        return f"on {day} at {start} UTC" if start == end else f"on {day} from {start} to {end} UTC"

    @property
    def note(self) -> str:
        if not self.measured:
            return f"Nothing was measured in this run: the readings were taken {self.when}."
        if not self.rows:
            return f"Not everything was measured in this run: the forward pass was begun earlier, {self.when}."
        return (
            f"Only {self.measured} of the {self.measured + self.rows} readings were measured in this run: "
            f"the others were taken {self.when}."
        )

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"note": self.note}


def stored_readings(cubes: Sequence[Cube], started: str | None = None) -> StoredReadings | None:
    """Those not taken since `started`, an ISO time; by default all. None if there are none."""
    since = datetime.fromisoformat(started).timestamp() if started else np.inf
    stored: list[float] = []
    begun: list[float] = []
    measured = 0
    for cube in cubes:
        times = cube.time[cube.done]
        # A time in the future comes from another computer's clock.
        is_new = (times >= since) & (times <= now())
        stored += times[~is_new].tolist()
        measured += int(is_new.sum())
        # A row has the time of its second pass, and its first may be as old as the cube.
        if cube.forward_done is not None and len(times) and (created := created_at(cube) or np.nan) < since:
            begun.append(created)
    return StoredReadings(len(stored), measured, *time_span(np.array(stored + begun))) if stored or begun else None
