"""A cube as an xarray dataset, with a dimension for each axis."""

from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.errors import LabctlError

if TYPE_CHECKING:
    import xarray

    from labctl.io.cube.reader import Cube


def to_dataset(cube: "Cube") -> "xarray.Dataset":
    try:
        import xarray
    except ImportError:
        raise LabctlError('this needs xarray; in labctl\'s folder, run `pip install ".[xarray]"`') from None
    axes = [column for column in cube.columns if column.points]
    shape, names = (*(len(axis.points) for axis in axes), -1), (*(axis.name for axis in axes), "code")
    s = np.full((len(cube.codes), len(cube.frequency), cube.ports, cube.ports), complex(np.nan, np.nan))
    s[cube.done] = cube.read()
    ports, codes = np.arange(1, cube.ports + 1), cube.codes.reshape(shape)
    variables: dict[str, Any] = {
        "s": ((*names, "frequency", "port_out", "port_in"), s.reshape(*codes.shape, *s.shape[1:])),
        "done": (names, cube.done.reshape(shape)),
        "time": (names, cube.time.reshape(shape), {"units": "s"}),
    }
    for column in cube.columns[len(axes) :]:
        variables[column.name] = (names, cube.values[column.name].reshape(shape), {"units": column.unit})
    coordinates: dict[str, Any] = {axis.name: (axis.name, list(axis.points), {"units": axis.unit}) for axis in axes}
    coordinates |= {"code": codes[(0,) * len(axes)], "frequency": ("frequency", cube.frequency, {"units": "Hz"})}
    attributes = {"tuner": cube.tuner.name, "simulated": int(bool(cube.metadata.get("simulated")))}
    return xarray.Dataset(variables, coordinates | {"port_out": ports, "port_in": ports}, attributes)
