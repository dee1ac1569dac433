"""What a run's folder remembers of the bench's antennas."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from labctl.experiment.setup import Setup
from labctl.io.antenna_memory_file import Memories, Selection, read_memories, write_memories
from labctl.io.networks.loads import read_load
from labctl.io.tune_log import TUNE_LOG, read_tunes
from labctl.rf import twoport
from labctl.tuner.live.antenna_memory import Spot

_SPREAD_OF_OLD_TUNES = 0.1


def memory_path(setup: Setup, folder: Path) -> Path:
    """A simulated antenna must never stand in for a real one."""
    return folder / ("antennas-simulated.json" if setup.bench.simulate else "antennas.json")


def antenna_keys(setup: Setup, antenna: Selection) -> dict[str, Any]:
    """What the record of a tune says of its antenna."""
    named = {"antenna_name": antenna.name} if setup.bench.antennas else {}
    return named | ({} if antenna.state is None else {"antenna_state": antenna.state})


def tunes_of(setup: Setup, tunes: Iterable[dict[str, Any]], antenna: Selection) -> list[dict[str, Any]]:
    """Those with this antenna in this state, on this kind of bench."""
    simulated, wanted = setup.bench.simulate is not None, antenna_keys(setup, antenna)

    def is_alike(tune: Mapping[str, Any]) -> bool:
        keys = {key: tune[key] for key in ("antenna_name", "antenna_state") if key in tune}
        return bool(tune.get("simulated", simulated) == simulated and keys == wanted)

    return list(filter(is_alike, tunes))


def load_memories(setup: Setup, folder: Path) -> Memories:
    """With each antenna's `sweep`, if that has changed. A folder without a memory starts from its record of tunes."""
    if (path := memory_path(setup, folder)).exists():
        memories = read_memories(path)
    else:
        memories, only = Memories(), Selection(next(iter(setup.bench.selections)))
        for tune in tunes_of(setup, read_tunes(folder / TUNE_LOG, lenient=True), only):
            if tune["matched"] and tune["frequency"] > 0 and None not in (load := tune["load"]).values():
                reflection = complex(twoport.reflection(complex(load["resistance"], load["reactance"])))
                memories.antennas[only].add_spot(Spot(tune["frequency"], reflection, _SPREAD_OF_OLD_TUNES))
    for name, antenna in setup.bench.antennas.items():
        if antenna.sweep:
            sweep = read_load(antenna.sweep)
            digest = hashlib.sha256(sweep.frequency.tobytes() + sweep.gamma.tobytes()).hexdigest()
            if memories.imported.get(name) != digest:
                memories.antennas[Selection(name)].add_sweep(sweep.frequency, sweep.gamma)
                memories.imported[name] = digest
    return memories


def save_memories(setup: Setup, folder: Path, memories: Memories) -> None:
    write_memories(memory_path(setup, folder), memories)
