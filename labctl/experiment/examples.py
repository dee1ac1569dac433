"""The example configurations that ship with labctl."""

import os
from pathlib import Path

from labctl.errors import InputError
from labctl.files.atomic import publishing


def examples_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _examples() -> list[Path]:
    """Their names within the folder."""
    folder = examples_folder()
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def write_examples(folder: str | Path = ".") -> dict[str, list[Path]]:
    """Copy the examples into `folder`/configs. Returns the files "written", and those "kept" as they were."""
    result: dict[str, list[Path]] = {"written": [], "kept": []}
    for name in _examples():
        target = Path(folder, "configs", name)
        if target.exists():
            result["kept"].append(target)
            continue
        with publishing(target) as temporary:
            temporary.write_bytes((examples_folder() / name).read_bytes())
        result["written"].append(target)
    return result


def init_hint(path: Path) -> str | None:
    """The mend for a missing file that is named as an example is."""
    if os.path.lexists(path):
        return None
    names = [name for name in _examples() if name.name == path.name]
    names.sort(key=lambda name: name.parent.name != path.parent.name)
    return f"`labctl init` writes this example as configs/{names[0].as_posix()}" if names else None


def check_not_missing_example(path: Path) -> None:
    if hint := init_hint(path):
        raise InputError(f"{path}: there is no such file; {hint}")
