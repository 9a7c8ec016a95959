"""Text files as people, Windows and spreadsheets save them."""

import codecs
import re
import stat
from os import PathLike
from pathlib import Path

from metasurface_io.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 4096
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_text(path: str | PathLike[str], max_bytes: int) -> str:
    """The file's text, with "\\n" line ends and no byte order mark."""
    data = _read_bytes(Path(path), max_bytes)
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        cause = f"is cut short or is not {error.encoding} text; save it again as UTF-8"
        raise InputError(path, None, cause) from None
    if "\0" in text:
        raise InputError(path, None, "is a binary file, not text; save or export it as plain text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(path, None, "is a folder; name a file in it")
        if status.st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size, so it is read up to the limit.
                data = file.read() if stat.S_ISREG(status.st_mode) else file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(path, None, "no such file; check the path") from None
    except OSError as error:
        raise InputError(path, None, f"cannot be read: {error.strerror}") from None
    raise InputError(path, None, f"is larger than the limit of {max_bytes / 1e6:.3g} MB")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = data[:_SNIFFED_BYTES]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 16:
        return data.decode("utf-16-le" if odd_zeros > even_zeros else "utf-16-be")
    # Whatever is not UTF-8 is Windows-1252, so a file that two editors have saved keeps both of its µ.
    text = data.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else _STRAY_BYTES.sub(lambda run: run[0].translate(_WINDOWS_1252), text)
