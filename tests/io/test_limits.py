"""What lies beyond a limit of docs/reference/input-files.md is refused, in a process with little memory and time."""

import json
import shutil
import subprocess
import sys

import h5py
import pytest

from tests.support.paths import DATA

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 << 29, 3 << 29))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import labctl
for function, arguments, keywords in json.load(sys.stdin):
    try:
        getattr(labctl, function)(*arguments, **keywords)
        print("accepted", flush=True)
    except labctl.InputError as error:
        print(repr(str(error)), flush=True)
"""
BANK = "- {name: %s, kind: series_l, step: %s, bits: %d}\n"
WIRE = "GW 1 4000 0 0 0 0 0 100 .001\n"
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
TEXTS = [
    ("load_tuner", "deep.yaml", "a: " + "[" * 100_000, "32"),
    ("load_tuner", "aliases.yaml", ALIASES, "200"),
    ("load_tuner", "bank.yaml", "name: x\nbanks:\n" + BANK % ("a", "1nH", 10**12), "from 1 to 16"),
    ("load_tuner", "bits.yaml", "name: x\nbanks:\n" + "".join(BANK % (name, "1nH", 11) for name in "abc"), "32"),
    ("load_tuner", "digits.yaml", "name: x\nbanks:\n" + BANK % ("a", "1" * 100_000 + " n H", 1), "200 characters"),
    ("read_network", "ports.ts", "[Version] 2.0\n# Hz S RI\n[Number of Ports] 99999\n[Network Data]\n1 0 0\n", "99"),
    ("read_network", "points.s1p", "# Hz S RI\n" + "1 0 0\n" * 250_001, "250"),
    ("read_network", "wide.csv", "MHz,R,X" + ",a" * 100 + "\n7,1,2" + ",0" * 100, "64"),
    ("load_tuner", "dashes.yaml", "-" * 200_000, "key: value"),
    ("read_network", "points.csv", "MHz,R,X\n" + "7,1,2\n" * 250_001, "250"),
    ("read_antenna", "unknowns.nec", "GW 1 999999999 0 0 0 0 0 1 .001\n", "limit is 4000"),
    ("read_antenna", "copies.nec", WIRE + "GR 1 999999999\n", "limit is 4000"),
    ("read_antenna", "cards.nec", "SY a=1\n" * 500_000, "20,000 cards"),
    ("read_antenna", "long.nec", "GW 1" + " " * 1_000_000 + "1\n", "1,000 characters"),
    ("read_antenna", "loads.nec", WIRE + "GE\n" + "LD 5 0 0 0 1e7\n" * 19_000, "100,000 loads"),
    ("read_antenna", "sweeps.nec", WIRE + "GE\n" + "FR 0 10000 0 0 1 1\nXQ\n" * 9_000, "100,000 frequencies"),
    ("read_antenna", "moves.nec", "GA 1 4000 9 0 90 .001\n" + "GS 0 0 1\n" * 19_000, "100,000 moves"),
    ("run_study", "study.yaml", f"frequencies: {[7e6] * 1001}\n", "1000"),
]


def claiming(folder, stored, name, shape):
    path = shutil.copy(DATA / stored, folder)
    with h5py.File(path, "r+") as file:
        dtype = file.pop(name).dtype
        file.create_dataset(name, shape, dtype, chunks=True)
    return path


def with_an_endless_heap(folder):
    """The first entry's size leads into zeros, over which HDF5 makes no progress."""
    data = bytearray((DATA / "cube-v1.h5").read_bytes())
    data[data.index(b"GCOL") + 25] = 8
    (folder / "heap.h5").write_bytes(data)
    return "heap.h5"


def with_a_huge_attribute(folder):
    """The highest byte of the length of `format` is spoilt, and HDF5 would fill that much memory."""
    data = bytearray((DATA / "cube-v1.h5").read_bytes())
    data[data.index(b"format\0") + 43] = 0x7F
    (folder / "length.h5").write_bytes(data)
    return "length.h5"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_limits_hold_under_a_memory_cap(tmp_path, configs, monkeypatch):
    cases = []
    for function, name, text, words in TEXTS:
        (tmp_path / name).write_text(text)
        cases.append((function, [name], {}, words))
    with (tmp_path / "large").open("wb") as file:
        file.truncate(1 << 31)
    (tmp_path / "list.csv").write_text("a,1\n" * 8_000_000)
    importing = [".", str(configs / "tuners/t-20.yaml"), "cube.h5"]
    cases += [
        ("load_tuner", ["large"], {}, "1 MB"),
        ("read_antenna", ["large"], {}, "4 MB"),
        ("read_load", ["large"], {}, "64 MB"),
        ("import_folder", importing, {"listing": "large"}, "32 MB"),
        ("import_folder", importing, {"listing": "list.csv"}, "2097152 lines"),
        ("load_experiment", [str(configs / "demo.yaml"), [f"bench.bits=[{'1:256, ' * 5}]"]], {}, "1024 channels"),
        ("load_experiment", [str(configs / "demo.yaml"), ["sweep.points=999999999"]], {}, "100001"),
        ("design_divider", [], {"frequency": "1GHz", "outputs": 10**9}, "16384"),
        ("design_transformer", [50, 100], {"sections": 10**9, "bandwidth": 1}, "12"),
        ("open_cube", [claiming(tmp_path, "cube-v1.h5", "s", (1 << 20, 1 << 18, 2, 2))], {}, "claims more"),
        ("load_model", [claiming(tmp_path, "model-v1-cascade.h5", "frequency", (250_000_000,))], {}, "claims more"),
        ("open_cube", [with_an_endless_heap(tmp_path)], {}, "is damaged: its attributes"),
        ("open_cube", [with_a_huge_attribute(tmp_path)], {}, "is damaged: an attribute claims a length of 2130706443"),
    ]
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # Each thread reserves address space.
    calls = json.dumps([case[:3] for case in cases])
    child = subprocess.run(
        [sys.executable, "-c", CAPPED], input=calls, cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert child.returncode == 0, child.stdout + child.stderr
    messages = child.stdout.splitlines()
    assert [(case, said) for case, said in zip(cases, messages, strict=True) if case[3] not in said] == []
