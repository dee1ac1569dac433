"""A summary of any file that labctl stores."""

from pathlib import Path
from typing import Any

from labctl.io.calibration_file import load_calibration
from labctl.io.cube.info import cube_info
from labctl.io.hdf5 import kind_of
from labctl.io.model_file import load_model, model_info


def file_info(path: str | Path) -> dict[str, Any]:
    """Summarise a cube, a model or a calibration.

    Args:
        path: The file.

    Returns:
        The keys that `labctl info --json` prints. "kind" says which sort of file it is.

    Raises:
        InputError: If the file is missing, damaged, or none of these.
    """
    kind = kind_of(path)
    if kind == "model":
        return {"kind": "model", "path": str(path), **model_info(load_model(path))}
    if kind == "calibration":
        return {"kind": "calibration", **load_calibration(path).as_dict()}
    return {"kind": "cube", **cube_info(path)}
