"""Writing files so that nothing is left half written, and users' text stays text."""

import secrets
from os import PathLike
from pathlib import Path

from metasurface_io.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_atomically(path: str | PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, making its folder if need be. Text is written as UTF-8."""
    path = Path(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.parent / f".{secrets.token_hex(8)}.partial"
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(path, None, f"cannot be written: {error.strerror}") from None


def csv_text(text: str) -> str:
    """One line that a spreadsheet shows as text instead of running it. Quoting is the CSV writer's job."""
    line = "".join(character if character.isprintable() else " " for character in text)
    return f"'{line}" if line.lstrip(' "').startswith(_FORMULA_STARTS) else line
