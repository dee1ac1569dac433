"""The example configurations that ship with labctl, and the demo that runs one of them."""

import json
from pathlib import Path

import labctl
from labctl.errors import InputError
from labctl.experiment.experiment_file import load_experiment
from labctl.experiment.runner import run_experiment
from labctl.experiment.session import RunResult, TaskProgress
from labctl.experiment.warming import compiling_search
from labctl.files.atomic import publishing
from labctl.files.networks.loads import read_load
from labctl.rf.bands import spots_within
from labctl.rf.units import format_frequency


def examples_folder() -> Path:
    package = Path(labctl.__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def write_examples(folder: str | Path = ".") -> dict[str, list[Path]]:
    """Copy the examples into `folder`/configs. Returns the files "written", and those "kept" as they were."""
    source = examples_folder()
    result: dict[str, list[Path]] = {"written": [], "kept": []}
    for example in sorted(path for path in source.rglob("*") if path.is_file()):
        target = Path(folder, "configs", example.relative_to(source))
        if target.exists():
            result["kept"].append(target)
            continue
        with publishing(target) as temporary:
            temporary.write_bytes(example.read_bytes())
        result["written"].append(target)
    return result


def run_demo(
    out: str | Path | None = None, antenna: str | Path | None = None, *, progress: TaskProgress | None = None
) -> RunResult:
    """The whole flow on the simulated bench, with a measured antenna or the built-in simulated one."""
    overrides = []
    if antenna is not None:
        low, high = read_load(Path(antenna)).span
        if not spots_within(low, high):
            raise InputError(
                f"{antenna} covers {format_frequency(low)} to {format_frequency(high)}, which holds no amateur "
                "band from 160 m to 6 m; give an HF antenna, or check the file's frequency unit"
            )
        overrides.append(f"bench.simulate.antenna={json.dumps(str(Path(antenna).absolute()), ensure_ascii=False)}")
    with compiling_search():
        return run_experiment(load_experiment(examples_folder() / "demo.yaml", overrides), out, progress=progress)
