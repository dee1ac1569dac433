import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from labctl.errors import InputError, LabctlWarning, StorageError
from labctl.io.atomic import try_lock
from labctl.io.cube import writer as cube_writer
from labctl.io.cube.layout import create_cube, cube_bytes
from labctl.io.cube.reader import open_cube
from labctl.io.cube.writer import CubeWriter
from tests.support.cubes import FREQUENCY, TUNER, make_cube, row_s
from tests.support.paths import ROOT

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals and resource limits")
ROWS, POINTS = 60, 271

# Imports once, then forks a writer for each path given. A writer says its id and each row that it finishes.
WRITERS = f"""
import os, signal, sys, time
import numpy as np
from labctl.io.cube.layout import create_cube
from labctl.io.cube.writer import CubeWriter
from tests.support.cubes import TUNER, row_s

def say(word):
    os.write(1, f"{{word}}\\n".encode())

def run(path, pause):
    if not os.path.exists(path):
        create_cube(path, tuner=TUNER, frequency=np.linspace(3e6, 30e6, {POINTS}), codes=range({ROWS}))
    with CubeWriter(path) as writer:
        for row in writer.pending:
            writer.write(row, row_s(row, {POINTS}))
            say(row)
            if pause:
                time.sleep(pause)

run(sys.argv[1], 0)
say("ready")
for line in sys.stdin:
    pause, path = line.rstrip().split(" ", 1)
    if os.fork() == 0:
        signal.alarm(60)
        say(os.getpid())
        run(path, float(pause))
        signal.pause()
    say(f"ended {{os.waitstatus_to_exitcode(os.wait()[1])}}")
"""


@pytest.fixture(scope="module")
def writing(tmp_path_factory):
    """`with writing(path) as run`: a writer in another process, killed when the block ends."""
    command = [sys.executable, "-c", WRITERS, tmp_path_factory.mktemp("warm") / "cube.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT) as parent:
        assert "ready\n" in parent.stdout

        @contextmanager
        def start(path, pause=0):
            print(pause, path, file=parent.stdin, flush=True)
            writer = int(parent.stdout.readline())
            finished = []
            try:
                yield SimpleNamespace(finished=finished, wait=lambda: finished.append(int(parent.stdout.readline())))
            finally:
                os.kill(writer, signal.SIGKILL)
                while not (line := parent.stdout.readline()).startswith("ended"):
                    finished.append(int(line))
            assert line == f"ended {-signal.SIGKILL}\n"

        yield start


def whole_rows(path):
    """The rows marked done, once each is found to be whole."""
    cube = open_cube(path)
    rows = np.flatnonzero(cube.done).tolist()
    for row, s in zip(rows, cube.read(), strict=True):
        assert np.array_equal(s, row_s(row, len(cube.frequency))), f"row {row} is torn"
    assert np.isfinite(cube.time[rows]).all()
    return rows


@posix
def test_kills_at_random_moments_lose_and_tear_nothing(writing, tmp_path):
    chance, creation, outcomes = random.Random(1), [], set()
    for attempt in range(3):
        with writing(tmp_path / f"timing{attempt}.h5") as run:
            start = time.monotonic()
            run.wait()
            creation.append(time.monotonic() - start)
    for trial in range(60):
        path = tmp_path / str(trial) / "cube.h5"
        with writing(path) as run:
            if trial % 2:
                run.wait()
                time.sleep(chance.uniform(0, 0.002))
            else:
                time.sleep(chance.uniform(0, min(creation)))
        rows = []
        if path.exists():
            rows = whole_rows(path)
            h5py.File(path, "r+").close()
        else:
            create_cube(path, tuner=TUNER, frequency=np.linspace(3e6, 30e6, POINTS), codes=range(ROWS))
        assert rows[: len(run.finished)] == run.finished
        outcomes.add("before the rows" if not rows else "among the rows" if len(rows) < ROWS else "after")
        with CubeWriter(path) as writer:
            for row in writer.pending:
                writer.write(row, row_s(row, POINTS))
        assert len(whole_rows(path)) == ROWS
        assert list(path.parent.iterdir()) == [path]
    assert outcomes >= {"before the rows", "among the rows"}


@posix
def test_another_process_reads_but_cannot_write_during_a_run(writing, tmp_path):
    path = tmp_path / "cube.h5"
    with writing(path, pause=0.2) as run:
        for count in (1, 2):
            run.wait()
            assert len(whole_rows(path)) >= count
        with h5py.File(path, "r", locking=False) as file:
            assert file["done"][1] == 1
            assert np.array_equal(file["s"][1], row_s(1, POINTS))
        with pytest.raises(StorageError, match="another run is writing it"):
            CubeWriter(path)


def test_threads_read_during_a_run(tmp_path):
    path = make_cube(tmp_path / "cube.h5", codes=range(150), done=[]).path
    with CubeWriter(path) as writer, ThreadPoolExecutor(2) as pool:
        polls = []
        for row in writer.pending:
            writer.write(row, row_s(row))
            if row % 5 == 0:
                polls.append((row, pool.submit(whole_rows, path)))
                time.sleep(0.002)
        assert all(len(poll.result()) > row for row, poll in polls)


def test_a_handle_left_open_does_not_show_stale_rows(tmp_path):
    path = make_cube(tmp_path / "cube.h5", done=[0]).path
    with CubeWriter(path) as writer, h5py.File(path, "r", locking=False) as file:
        s, done = file["s"], file["done"]
        assert done[0] == 1
        assert np.array_equal(s[0], row_s(0))
        writer.write(1, row_s(1))
        assert whole_rows(path) == [0, 1]


def test_one_writer_at_a_time(tmp_path):
    path = make_cube(tmp_path / "cube.h5", done=[1]).path
    with CubeWriter(path) as writer:
        for _ in range(2):  # A refusal must not release the first writer's lock.
            with pytest.raises(StorageError, match="is in use"):
                CubeWriter(path)
        writer.write(3, row_s(3))
    with pytest.raises(StorageError, match="is closed"):
        writer.write(0, row_s(0))
    with CubeWriter(path) as writer:
        assert writer.pending.tolist() == [0, 2, 4]


def test_a_filesystem_without_locks_is_warned_of(tmp_path, monkeypatch):
    def no_locks(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(cube_writer, "try_lock", no_locks)
    with pytest.warns(LabctlWarning, match="without locks"):
        assert make_cube(tmp_path / "cube.h5").done.all()


@pytest.mark.parametrize(
    ("row", "s", "message"),
    [
        (0, row_s(9), "already measured"),
        (5, row_s(5), "no row 5"),
        (-1, row_s(4), "no row -1"),
        (1, row_s(1)[:-1], "must have shape"),
        (1, row_s(1) * np.nan, "not finite"),
        (1, np.full((7, 2, 2), 1e300), "not finite"),
    ],
)
def test_refused_rows_change_nothing(tmp_path, row, s, message):
    path = make_cube(tmp_path / "cube.h5", done=[0]).path
    before = path.read_bytes()
    with CubeWriter(path) as writer, pytest.raises(InputError, match=message):
        writer.write(row, s)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"codes": []}, "rows, not 0"),
        ({"codes": [0, 1024]}, "no code 1024"),
        ({"codes": [-1]}, "no code -1"),
        ({"codes": [1.5]}, "whole numbers"),
        ({"frequency": [2e6, 1e6]}, "rising"),
        ({"frequency": [1e6, np.nan]}, "finite"),
        ({"ports": 3}, "one-ports or two-ports"),
        ({"metadata": {"power": np.nan}}, "JSON"),
    ],
)
def test_refused_cubes_leave_nothing(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        create_cube(tmp_path / "cube.h5", **{"tuner": TUNER, "frequency": FREQUENCY, "codes": [0]} | change)
    assert not list(tmp_path.iterdir())


def test_creating_never_overwrites(tmp_path):
    path = make_cube(tmp_path / "cube.h5").path
    with pytest.raises(InputError, match="never overwritten"):
        make_cube(path, done=[])
    assert whole_rows(path) == [0, 1, 2, 3, 4]


def test_free_space_is_checked_against_a_true_estimate(tmp_path, monkeypatch):
    axes = {"codes": range(1000), "frequency": np.arange(1.0, 272), "done": []}
    size = make_cube(tmp_path / "cube.h5", **axes).path.stat().st_size
    assert size <= cube_bytes(1000, 271, 2) <= 1.01 * size
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size - 1))
    with pytest.raises(StorageError, match=r"needs 8\.\d+ MB"):
        make_cube(tmp_path / "second.h5", **axes)


@posix
def test_a_disk_that_fills_leaves_a_whole_cube_or_none(tmp_path):
    path = make_cube(tmp_path / "cube.h5", done=[0, 1, 2]).path
    script = """
import os, resource, sys
from labctl.errors import StorageError
from labctl.io.cube.writer import CubeWriter
from tests.support.cubes import make_cube, row_s
import h5py
with h5py.File(sys.argv[1]) as file:
    within_last_row = file["s"].id.get_offset() + file["s"].nbytes - 100
resource.setrlimit(resource.RLIMIT_FSIZE, (within_last_row, -1))
with CubeWriter(sys.argv[1]) as writer:
    try:
        for row in writer.pending:
            writer.write(row, row_s(row))
    except StorageError as error:
        print(error)
for limit in range(0, within_last_row, 1000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        make_cube(sys.argv[1] + ".new")
    except StorageError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-B", "-c", script, path], capture_output=True, text=True, cwd=ROOT)
    assert (run.returncode, run.stderr) == (0, "")
    writing, *creating = run.stdout.splitlines()
    assert "finished rows are kept" in writing
    assert set(creating) == {f"cannot write {path}.new: {os.strerror(errno.EFBIG)}"}
    assert whole_rows(path) == [0, 1, 2, 3]
    assert list(tmp_path.iterdir()) == [path]


def test_rows_are_synced_at_intervals_and_on_closing(tmp_path, monkeypatch):
    path = make_cube(tmp_path / "cube.h5", done=[]).path
    clock, synced = [0.0], []
    monkeypatch.setattr(cube_writer, "monotonic", lambda: clock[0])
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(len(whole_rows(path))))
    with CubeWriter(path) as writer:
        for row in range(5):
            clock[0] += 0.6 * cube_writer.SYNC_SECONDS
            writer.write(row, row_s(row))
    assert synced == [2, 4, 5]


def test_a_repacked_cube_is_not_written_to(tmp_path):
    path = make_cube(tmp_path / "cube.h5", done=[0]).path
    with h5py.File(path, "r+") as file:
        file.create_dataset("s", data=file.pop("s")[()], compression="gzip")
    with pytest.raises(InputError, match="repacked"):
        CubeWriter(path)


@posix
def test_on_a_share_whose_locks_stop_other_descriptors(tmp_path, monkeypatch):
    """As SMB does from Linux 5.5: see flock(2)."""
    path, real_open = make_cube(tmp_path / "cube.h5", done=[0]).path, Path.open

    def mandatory(self, *arguments, **options):
        with real_open(path, "rb") as other:
            if self == path and not try_lock(other.fileno()):
                raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(self, *arguments, **options)

    monkeypatch.setattr(Path, "open", mandatory)
    (link := tmp_path / "link.h5").symlink_to(path)
    (tmp_path / ".cube.h5.writer.lock").touch()  # As a killed run leaves it.
    with CubeWriter(path) as writer:
        for name in (path, link):
            with pytest.raises(StorageError, match="is in use"):
                CubeWriter(name)
        writer.write(1, row_s(1))
        assert whole_rows(path) == [0, 1]
    assert sorted(tmp_path.iterdir()) == [path, link]
