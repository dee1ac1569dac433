"""A summary of a cube, made without reading its S-parameters."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from labctl.io.cube import sweep_log
from labctl.io.cube.reader import Cube, as_cube
from labctl.rf.arrays import Reals

_LAST_TIME = datetime(3000, 1, 1, tzinfo=UTC).timestamp()


def cube_info(cube: Cube | str | Path) -> dict[str, Any]:
    """What a cube holds and how far its run has come, ready for JSON. What is not known is None."""
    cube = as_cube(cube)
    first_time, last_time = time_span(cube.time)
    return {
        "path": str(cube.path),
        "version": cube.version,
        "labctl_version": cube.labctl_version,
        "tuner": cube.tuner.name,
        "bits": cube.tuner.bits,
        "ports": cube.ports,
        "rows": len(cube.codes),
        "done": int(cube.done.sum()),
        "forward_done": None if cube.forward_done is None else int(cube.forward_done.sum()),
        **sweep_log.summary(cube.path),
        "complete": bool(cube.done.all()),
        "distinct_codes": len(np.unique(cube.codes[cube.done])),
        "points": len(cube.frequency),
        "start": float(cube.frequency[0]),
        "stop": float(cube.frequency[-1]),
        "created": cube.created,
        "first_time": first_time,
        "last_time": last_time,
        "instruments": cube.metadata.get("instruments"),
        "sweep": cube.metadata.get("sweep"),
        "calibration": cube.metadata.get("calibration"),
        "simulated": bool(cube.metadata.get("simulated")),
        "imported": "imported" in cube.metadata,
        "axes": [{"name": c.name, "unit": c.unit, "values": c.points} for c in cube.columns if c.points],
        "logged": [{"name": c.name, "unit": c.unit} for c in cube.columns if not c.points],
        "gaps": cube.gaps,
        "record": cube.metadata.get("record", {}),
    }


def time_span(times: Reals) -> tuple[str | None, str | None]:
    """The first and the last of those that are known."""
    times = times[(times >= 0) & (times < _LAST_TIME)]
    return (_iso(times.min()), _iso(times.max())) if times.size else (None, None)


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")
