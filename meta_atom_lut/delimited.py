"""Cells and numbers of delimited text, as programs write it and as spreadsheets save it again."""

import csv
import re

# In order of preference: where semicolons or tabs separate the cells, commas are decimal marks or text.
DELIMITERS = ("\t", ";", ",", "|", " ")

_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")


def split_cells(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line, without the empty ones that pad it on the right."""
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def comment_text(line: str, marks: str = "#") -> str | None:
    """What follows the comment mark, less a spreadsheet's quotes and padding; None for any other line."""
    text = line.lstrip("\"' \t")
    if not text or text[0] not in marks:
        return None
    return text[1:].rstrip(",;\t \r\n").removesuffix('"').strip()


def has_decimal_comma(cell: str) -> bool:
    return _DECIMAL_COMMA.fullmatch(cell) is not None


def parse_number(cell: str) -> float:
    """A number with either decimal mark. Raises ValueError."""
    if "_" in cell:  # Python alone reads 1_000 as a number
        raise ValueError(cell)
    return float(cell.replace("−", "-").replace(",", "."))
