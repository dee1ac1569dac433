"""The new folder into which `--again` measures."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from labctl.errors import LabctlError, LimitError
from labctl.experiment.setup import Setup
from labctl.io.atomic import publishing, storage_error
from labctl.io.calibration_file import load_calibration

_NUMBERED = re.compile(r"(.+)-again-([0-9]{1,9})")
_RESUMES = "the same command resumes"


def next_folder(folder: Path) -> Path:
    """The folder itself if it holds nothing; otherwise <name>-again-<n> beside it, numbered after all the others."""
    if not folder.exists() or not any(folder.iterdir()):
        return folder
    if folder.name in ("", ".."):
        folder = folder.resolve()
    stem = found[1] if (found := _NUMBERED.fullmatch(folder.name)) else folder.name
    others = [_NUMBERED.fullmatch(path.name) for path in folder.parent.iterdir()]
    last = max((int(other[2]) for other in others if other and other[1].lower() == stem.lower()), default=0)
    return folder.parent / f"{stem}-again-{last + 1}"


def _claim(old: Path) -> Path:
    if (new := next_folder(old)) != old:
        try:
            new.mkdir()
        except OSError as error:
            # Another run may have taken the name since it was chosen.
            if os.path.lexists(new) and next_folder(old) != new:
                return _claim(old)
            raise storage_error(new, error) from error
    return new


@contextmanager
def new_folder(setup: Setup, old: Path, announce: Callable[[str], None]) -> Iterator[Path]:
    """A folder with nothing but the old one's calibration. An error in the block says how to resume there."""
    new = _claim(old)
    quoted = f'"{new}"' if re.search(r"[^\w./\\:-]", str(new)) else new
    resume = f"to resume, repeat the command with --out {quoted} and without --again"
    announce(f"Measuring into {new}. Should this run be interrupted: {resume}.")
    source, copy = (setup.bench.calibration.file_for(folder) for folder in (old, new))
    if source != copy and source.exists():
        made = load_calibration(source).conditions.created[:10]
        with publishing(copy) as temporary:
            shutil.copyfile(source, temporary)
        announce(f"The calibration of {made} is copied from {old}. To calibrate afresh, give a new folder with --out.")
    try:
        yield new
    except LimitError as error:
        error.args = (f"{error}\nThe readings are in {new}.",)
        raise
    except LabctlError as error:
        text = str(error)
        error.args = (text.replace(_RESUMES, resume) if _RESUMES in text else f"{text.rstrip('.')}; {resume}",)
        raise
    except KeyboardInterrupt:
        announce(f"Interrupted; {resume}.")
        raise
