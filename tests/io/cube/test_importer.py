from contextlib import nullcontext

import numpy as np
import pytest
from skrf.io.touchstone import Touchstone

from labctl.errors import InputError, LabctlWarning
from labctl.io.cube.importer import import_folder
from labctl.tuner.description import Tuner
from tests.support.cubes import FREQUENCY, TUNER, row_s

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")


def save(path, row=0, frequency=FREQUENCY):
    ports = int(path.suffix[2])
    s = row_s(row, len(frequency), ports).transpose(0, 2, 1).reshape(len(frequency), -1)
    lines = [
        f"{hertz / 1e6} " + " ".join(f"{value.real:.9g} {value.imag:.9g}" for value in values)
        for hertz, values in zip(frequency, s, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["# MHz S RI R 50", *lines]))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "files [1]").mkdir()
    return tmp_path / "files [1]"


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "cube.h5"


def opaque(bits):
    return Tuner.model_validate({"name": "box", "banks": [{"name": "box", "kind": "opaque", "bits": bits}]})


@pytest.mark.parametrize("ports", [1, 2])
def test_the_usual_names(folder, out, ports):
    for name, code in [("code_10.s{}p", 10), ("CODE_2.S{}P", 2), ("code_007.s{}p", 7)]:
        save(folder / name.format(ports), code)
    (folder / "notes.txt").write_text("not Touchstone")
    (folder / "._code_10.s2p").write_bytes(b"\0\5")
    cube = import_folder(folder, TUNER, out)
    assert cube.codes.tolist() == [2, 7, 10]
    assert np.array_equal(cube.read(), [row_s(code, ports=ports) for code in (2, 7, 10)])
    assert np.allclose(cube.frequency, FREQUENCY, rtol=1e-12)
    assert np.isnan(cube.time).all()
    assert cube.metadata["simulated"] is False
    assert cube.metadata["imported"]["files"][0] == f"CODE_2.S{ports}P"


@pytest.mark.parametrize(
    ("pattern", "name", "code"),
    [
        ("att_{code}.s2p", "ATT_12.S2P", 12),
        ("{code:x}.s2p", "1F.s2p", 31),
        ("state ({code:010b}).s2p", "state (0000000101).s2p", 5),
        ("L{l}_C{c}.s2p", "L3_C20.s2p", 3 + (20 << 4)),
        ("{side}-{c:02d}{l:02d}.s2p", "1-1203.s2p", 3 + (12 << 4) + (1 << 9)),
        ("l{l}\\c{c}.s2p", "l1/c2.s2p", 1 + (2 << 4)),
    ],
)
def test_patterns(folder, out, pattern, name, code):
    save(folder / name)
    assert import_folder(folder, TUNER, out, pattern=pattern).codes.tolist() == [code]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"a(\d+).s2p", r"neither \{code\} nor \{l\}"),
        ("a{l}.s2p", r"nor \{c\}"),
        ("a{n}.s2p", "none of l, c, side, code"),
        ("a{code.real}.s2p", "none of"),
        ("a{code.s2p", "unpaired brace"),
        ("a{code:.1f}.s2p", "a format other than"),
        ("a{code}{l}.s2p", "twice"),
        ("a{l}{c}.s2p", "more than one way"),
        ("a{code:x}.s2p", r"a411\.s2p: code is 1041, but on small-l it runs from 0 to 1023"),
        ("b{code}.s2p", r"no file in .* it holds a411\.s2p"),
    ],
)
def test_wrong_patterns(folder, out, pattern, message):
    save(folder / "a411.s2p")
    with pytest.raises(InputError, match=message):
        import_folder(folder, TUNER, out, pattern=pattern)


@pytest.mark.parametrize(
    "content",
    [
        b"b.s2p,12\na.s2p,3\n",
        b"0x0C\tb.s2p\n0b11\ta.s2p",
        b'\xef\xbb\xbfsep=;\r\nTaps, Monday;;\r\nCode;Note;File\r\n12,0;x, y;"b.s2p"\r\n;;\r\n003;;a.s2p\r\n',
        "file, code\nb.s2p, 12\na.s2p, 3.0\n".encode("utf-16"),
    ],
)
def test_listings(folder, out, content):
    save(folder / "a.s2p", 3)
    save(folder / "b.s2p", 12)
    (folder / "list.csv").write_bytes(content)
    cube = import_folder(folder, TUNER, out, listing=folder / "list.csv")
    assert cube.codes.tolist() == [12, 3]
    assert np.array_equal(cube.read(), [row_s(12), row_s(3)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file,code\n\nc.s2p,1", ":3: there is no file"),
        ("a.s2p,1.5", ":1: '1.5' is not a code"),
        ("a.s2p;1.000", "'1.000' is not a code"),
        ("a.s2p,1,5", "more than two columns"),
        ("a.s2p", ":1: give a file and its code"),
        ("a.s2p,1\na.s2p,2", ":2: a.s2p is listed twice"),
        ("a.s2p,1024", "no code 1024"),
        ("file,code", "no file in .* is listed"),
    ],
)
def test_wrong_listings(folder, out, content, message):
    save(folder / "a.s2p")
    (folder / "list.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        import_folder(folder, TUNER, out, listing=folder / "list.csv")


@pytest.mark.parametrize(
    ("name", "frequency", "message"),
    [
        ("code_1.s2p", FREQUENCY[:-1], r"code_1\.s2p has 6 points .*code_0\.s2p has 7 points"),
        ("code_1.s2p", FREQUENCY + 100, r"point 1 at 3\.0001 MHz"),
        ("code_1.s1p", FREQUENCY, r"code_1\.s1p has 1 port"),
        ("code_1024.s2p", FREQUENCY, r"code_1024\.s2p: small-l has no code 1024"),
        ("code_1.s2p", None, r"code_1\.s2p"),
    ],
)
def test_a_failure_leaves_nothing(folder, out, name, frequency, message):
    save(folder / "code_0.s2p")
    if frequency is None:
        (folder / name).write_text("not Touchstone")
    else:
        save(folder / name, frequency=frequency)
    with pytest.raises(InputError, match=message):
        import_folder(folder, TUNER, out)
    assert not list(out.parent.iterdir())


def test_no_files(folder, out):
    with pytest.raises(InputError, match="holds no Touchstone files"):
        import_folder(folder, TUNER, out)
    with pytest.raises(InputError, match="is not a folder"):
        import_folder(folder / "absent", TUNER, out)


def test_files_left_out_are_named_and_a_cube_is_never_replaced(folder, out):
    save(folder / "code_0.s2p")
    import_folder(folder, TUNER, out)
    save(folder / "code_1 (copy).s2p")
    with pytest.warns(LabctlWarning, match=r"code_1 \(copy\)\.s2p"), pytest.raises(InputError, match="never"):
        import_folder(folder, TUNER, out)


def test_a_doubt_about_every_file_is_not_repeated_for_each(folder, out):
    for code in range(10):
        (folder / f"code_{code}.s2p").write_text("# MHz S RI R 50\n7 0.1 0 0.9 0 0 0 0 0\n")
    with pytest.warns(LabctlWarning) as caught:
        import_folder(folder, TUNER, out)
    assert len(caught) == 4
    assert "S12" in str(caught[0].message)
    assert "7 more" in str(caught[-1].message)


def test_a_measured_attenuator_agrees_with_scikit_rf(real, out):
    folder = real / "switched" / "pe43711b"
    cube = import_folder(folder, opaque(7), out)
    assert cube.codes.tolist() == [0, 1, 2, 4, 8, 16, 32, 40, 64, 80, 120]
    for code, s in zip(cube.codes, cube.read(), strict=True):
        frequency, expected = Touchstone(folder / f"code_{code}.s2p").get_sparameter_arrays()
        assert np.allclose(cube.frequency, frequency, rtol=1e-12)
        assert np.allclose(s, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("name", "ports"), [("hmc625b_vga", 2), ("mfj945e_g5rv", 1)])
def test_measured_files_by_a_list(real, tmp_path, out, name, ports):
    files = sorted((real / "switched" / name).glob("*.s?p"))
    listing = tmp_path / "list.csv"
    listing.write_text("".join(f"{file.name},{code}\n" for code, file in enumerate(files)))
    with pytest.warns(LabctlWarning, match="S12 and S22 are all zero") if ports == 2 else nullcontext():
        cube = import_folder(real / "switched" / name, opaque(4), out, listing=listing)
    assert (cube.ports, len(cube.codes)) == (ports, len(files))
    assert np.allclose(cube.read()[-1], Touchstone(files[-1]).get_sparameter_arrays()[1], rtol=1e-6)


def test_the_tuner_and_the_list_may_be_given_by_name(tmp_path, configs):
    (tmp_path / "a.s1p").write_text("# MHz S RI R 50\n7 0.1 0.2\n")
    (tmp_path / "list.csv").write_text("a.s1p,5\n")
    tuner, listing = str(configs / "tuners/atu-100.yaml"), str(tmp_path / "list.csv")
    cube = import_folder(tmp_path, tuner, tmp_path / "cube.h5", listing=listing)
    assert (cube.tuner.name, cube.codes.tolist()) == ("atu-100", [5])
