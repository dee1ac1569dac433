import errno
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import h5py
import pytest

from labctl.errors import InputError, StorageError
from labctl.io import atomic
from labctl.io.atomic import publishing, write_text
from labctl.io.hdf5 import stamp
from tests.support.cubes import make_cube


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=["ordinary", "no hard links", "no locks"])
def filesystem(request, monkeypatch):
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    if request.param == "no locks":
        monkeypatch.setattr(atomic, "try_lock", failing(errno.ENOLCK))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.usefixtures("filesystem")
class TestOnEachFilesystem:
    def test_the_file_appears_only_when_whole(self, tmp_path):
        path = tmp_path / "new" / "folder" / "a.txt"
        with publishing(path) as temporary:
            temporary.write_text("whole")
            assert not path.exists()
        assert path.read_text() == "whole"
        assert names(path.parent) == ["a.txt"]

    def test_replacing_needs_overwrite(self, tmp_path):
        path = tmp_path / "a.txt"
        write_text(path, "first")
        with pytest.raises(InputError, match=r"a\.txt already exists; move it"):
            write_text(path, "second")
        assert path.read_text() == "first"
        write_text(path, "µ\r\n", overwrite=True)
        assert path.read_bytes() == "µ\r\n".encode()

    def test_one_of_several_racers_wins(self, tmp_path):
        path, all_written = tmp_path / "a.txt", threading.Barrier(6, timeout=30)

        def race(name):
            try:
                with publishing(path) as temporary:
                    temporary.write_text(name)
                    all_written.wait()
            except InputError:
                return None
            return name

        with ThreadPoolExecutor(6) as pool:
            winners = [name for name in pool.map(race, "abcdef") if name]
        assert winners == [path.read_text()]
        assert names(tmp_path) == ["a.txt"]

    def test_a_failure_keeps_the_old_file_and_leaves_nothing(self, tmp_path):
        path = tmp_path / "a.txt"
        path.write_text("old")

        def interrupted():
            with publishing(path, overwrite=True) as temporary:
                temporary.write_text("half")
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            interrupted()
        assert (names(tmp_path), path.read_text()) == (["a.txt"], "old")


def test_a_killed_writers_leftovers_are_removed(tmp_path):
    path = tmp_path / "a.txt"
    script = (
        "import os, sys; from labctl.io.atomic import publishing\n"
        "with publishing(sys.argv[1]) as one, publishing(sys.argv[1]) as two:\n"
        "    one.write_text('half'); two.write_text('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert len(names(tmp_path)) == 4
    write_text(path, "whole")
    assert names(tmp_path) == ["a.txt"]


def test_overwrite_replaces_a_model_but_no_measurement(tmp_path):
    cube, cut, model = tmp_path / "cube.h5", tmp_path / "cut.h5", tmp_path / "model.h5"
    make_cube(cube)
    cut.write_bytes(cube.read_bytes()[:3000])
    for path, reason in ((cube, "a cube is never overwritten"), (cut, "may hold a measurement")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=reason):
            write_text(path, "text", overwrite=True)
        assert path.read_bytes() == before
    with h5py.File(model, "x") as file:
        stamp(file, "model", 1)
    write_text(model, "text", overwrite=True)
    assert model.read_text() == "text"


def test_a_cube_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.h5"

    def overtaken():
        with publishing(path, overwrite=True) as temporary:
            temporary.write_text("text")
            make_cube(path)

    with pytest.raises(InputError, match="never overwritten"):
        overtaken()


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(StorageError, match=r"a\.txt: the disk is full"):
        write_text(tmp_path / "a.txt", "text")
    assert names(tmp_path) == []


def test_places_that_cannot_be_files(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path, "text", overwrite=True)
    write_text(tmp_path / "a", "text")
    with pytest.raises(StorageError, match="one of its folders is a file"):
        write_text(tmp_path / "a" / "b.txt", "text")


def test_a_name_of_the_greatest_length(tmp_path):
    path = tmp_path / ("x" + "µ" * 125 + ".txt")
    write_text(path, "text")
    assert names(tmp_path) == [path.name]


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_a_viewer_has_open_is_tried_again_and_then_named(tmp_path, monkeypatch, refusals):
    path, replace, left = tmp_path / "report.html", Path.replace, iter(range(refusals))
    path.write_text("old")

    def as_on_windows(source, target):
        return replace(source, target) if next(left, None) is None else failing(errno.EACCES)()

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    with nullcontext() if refusals == 2 else pytest.raises(StorageError, match=r"report\.html: .* open; close it"):
        write_text(path, "new", overwrite=True)
    assert path.read_text() == ("new" if refusals == 2 else "old")
    assert list(tmp_path.iterdir()) == [path]
