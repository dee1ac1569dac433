import pytest

from labctl.errors import InputError
from labctl.io.text import read_text

TEXT = "name: Bobine à 0.1µH\nvalue: 3\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, encoding, ending):
    (path := tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path, limit=1000) == TEXT


def test_cyrillic_code_page_and_dos_end_mark(tmp_path):
    (path := tmp_path / "a").write_bytes("! МГц\n\x1a".encode("cp1251"))
    assert read_text(path, limit=1000) == "! МГц\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"x" * 101, "limit of 100 bytes"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PK\x03\x04abc", "save the table as CSV"),
        (b"1 2 3\n" + bytes(20), "binary"),
        ("abc".encode("utf-16")[:-1], "UTF-16 cut short"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, data, message):
    (path := tmp_path / "input.txt").write_bytes(data)
    with pytest.raises(InputError, match=f"input.txt: .*{message}"):
        read_text(path, limit=100)


@pytest.mark.parametrize(("name", "message"), [("gone", "no such file"), ("", "folder"), ("a\0", "cannot be read")])
def test_what_is_not_a_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, limit=10**6)


def test_a_stray_byte_does_not_spoil_the_rest_of_utf_8(tmp_path):
    (path := tmp_path / "a").write_bytes(b"# \xe9\n" + "[1µH, 2µH, 4µH]".encode())
    assert read_text(path, limit=100).endswith("[1µH, 2µH, 4µH]")
