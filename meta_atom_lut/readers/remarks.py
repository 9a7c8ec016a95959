"""Lines above and between rows, such as `# gap = 3 um`, which fix a variable for the rows under them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meta_atom_lut.delimited import comment_text
from meta_atom_lut.readers.variables import Value, noted_variables

COMMENT_MARKS = "#%!"

_REMARK = re.compile(
    r'^[ \t"]*(?!#(?:N/A|[A-Z/0]+[!?]))'  # a spreadsheet's #DIV/0! starts a row, and no comment
    r'(?:[#%!].*|[^\W\d]\w{0,60} ?[=:] ?[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)? ?[^\W\d]{0,6}[ \t,;"]*$)',
    re.MULTILINE,
)


def take_remarks(body: str, first_line: int) -> tuple[str, dict[int, str]]:
    """The body with its remarks blanked, and their text by line number."""
    if not any(mark in body for mark in COMMENT_MARKS + "=:"):
        return body, {}
    remarks, line, position = {}, first_line, 0
    for match in _REMARK.finditer(body):
        line, position = line + body.count("\n", position, match.start()), match.start()
        text = comment_text(match[0], COMMENT_MARKS)
        remarks[line] = match[0].strip(' \t,;"') if text is None else text
    return _REMARK.sub("", body), remarks


def block_variables(
    preamble: str, remarks: Mapping[int, str], lines: NDArray[np.int64]
) -> dict[str, Value | NDArray[Any]]:
    """Each variable's value, or its value in each of the rows at `lines` if it is set again between them."""
    settings: dict[str, dict[int, float]] = {}
    for line, remark in [*((0, remark) for remark in preamble.splitlines()), *remarks.items()]:
        for key, value in noted_variables(remark).items():
            if not isinstance(value, str):
                settings.setdefault(key, {})[line] = value
    variables: dict[str, Value | NDArray[Any]] = {}
    for key, values in settings.items():
        if list(values) == [0]:
            variables[key] = values[0]
        else:
            variables[key] = np.array([np.nan, *values.values()])[np.searchsorted(list(values), lines)]
    return variables
