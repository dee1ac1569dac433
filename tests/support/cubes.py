"""Small simulated cubes whose every value follows from its place, so that a misplaced or torn row shows."""

import numpy as np

from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import open_cube
from labctl.io.cube.writer import CubeWriter
from labctl.tuner.description import Tuner

TUNER = Tuner.model_validate(
    {
        "name": "small-l",
        "banks": [
            {"name": "l", "kind": "series_l", "values": ["0.1uH", "0.2uH", "0.4uH", "0.8uH"], "q": 100},
            {"name": "c", "kind": "shunt_c", "values": ["10pF", "22pF", "47pF", "100pF", "220pF"]},
        ],
        "modes": [{"name": "side", "kind": "side"}],
    }
)
FREQUENCY = np.linspace(3e6, 30e6, 7)


def row_s(row, points=7, ports=2):
    place = np.arange(points * ports * ports).reshape(points, ports, ports)
    return (0.4 * np.exp(1j * (0.37 * place + 0.011 * row + 0.1))).astype(np.complex64)


def make_cube(path, codes=(0, 5, 3, 5, 700), done=None, ports=2, tuner=TUNER, frequency=FREQUENCY, **metadata):
    create_cube(
        path,
        tuner=tuner,
        frequency=frequency,
        codes=codes,
        ports=ports,
        metadata={"simulated": True, **metadata},
    )
    with CubeWriter(path) as writer:
        for row in range(len(codes)) if done is None else done:
            writer.write(row, row_s(row, len(frequency), ports))
    return open_cube(path)
