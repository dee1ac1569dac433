"""Text files as people save them: any common encoding, any line ending."""

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError, MissingFileError

MEGABYTE = 1 << 20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file, such as a cube or a model",
    b"PK\x03\x04": "a workbook or a zip archive; save the table as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Office document; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it",
    b"\x89PNG": "a PNG image; export the readings themselves",
    b"\xff\xd8\xff": "a JPEG image; export the readings themselves",
    b"MATLAB ": "a MATLAB file; export the data as Touchstone or CSV",
    b"\x93NUMPY": "a NumPy array; export the data as Touchstone or CSV",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle, such as scikit-rf's .ntwk, which could run code; export it as Touchstone",
    ),
    b"\xac\xed\x00\x05": "Java data, such as a vna/J calibration; export the sweep as Touchstone or CSV",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich text document; save it as plain text",
}
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


class Decoded(NamedTuple):
    text: str
    code_page: str | None
    """The encoding that was assumed; None if the file is valid Unicode."""


def read_text(path: str | os.PathLike[str], *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` line endings and no byte-order mark."""
    return read_decoded(path, limit=limit).text


def read_decoded(path: str | os.PathLike[str], *, limit: int) -> Decoded:
    """As `read_text`, for readers to which the letters outside ASCII matter."""
    data = _read_bytes(Path(path), limit)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is not a text file: it is {kind}")
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{path}: this is not a text file, or it is {encoding.upper()} cut short") from None
    if len(data.translate(None, _CONTROL_BYTES)) != len(data):
        raise InputError(f"{path}: this is not a text file, or it is damaged: it holds binary data")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        text, code_page = data.decode(), None
    except UnicodeDecodeError:
        code_page = _likeliest_code_page(data)
        text = data.decode(code_page, errors="replace")
    # Files that were joined have marks inside, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, code_page)


def shown(text: str, width: int = 40) -> str:
    """A user's text in quotes for a message: short, and with invisible characters spelled out."""
    return repr(text if len(text) <= width else text[:width] + "...")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so the read is bounded too.
            data = file.read(size or limit + 1) if size <= limit else b""
    except FileNotFoundError:
        raise MissingFileError(path) from None
    except (OSError, ValueError) as error:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for some of these names)
            raise InputError(f"{path}: this is a folder; name a file") from None
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if max(size, len(data)) > limit:
        allowed = f"{limit / MEGABYTE:g} MB" if limit >= MEGABYTE else f"{limit} bytes"
        raise InputError(f"{path}: the file is larger than the limit of {allowed}; is it the right one?")
    return data


def _likeliest_code_page(data: bytes) -> str:
    as_utf8 = data.decode(errors="replace")
    if len(data) - len(as_utf8) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # With a stray byte or two.
    # Cyrillic words are runs of high bytes; in western text those stand alone or in pairs.
    return "cp1251" if re.search(rb"[\xc0-\xff]{3}", data) else "cp1252"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
