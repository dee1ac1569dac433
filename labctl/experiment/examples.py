"""The example configurations that ship with labctl."""

from pathlib import Path

from labctl.io.atomic import publishing


def examples_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _examples() -> list[Path]:
    """Their names within the folder."""
    folder = examples_folder()
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def write_examples(folder: str | Path = ".") -> dict[str, list[Path]]:
    """Copy the example configurations. Existing files are not replaced.

    Args:
        folder: Where to create the folder `configs`.

    Returns:
        The paths of the files "written", and of those "kept" because they already existed.

    Raises:
        StorageError: A file could not be written.
    """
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


def example_named_like(path: Path) -> Path | None:
    """Where `labctl init` writes an example of this name."""
    names = [Path("configs", name) for name in _examples() if name.name == path.name]
    return min(names, key=lambda name: name.parent.name != path.parent.name, default=None)
