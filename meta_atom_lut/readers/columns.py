"""Files with one header over columns of numbers, as HFSS, COMSOL and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meta_atom_lut.delimited import comment_text, split_cells
from meta_atom_lut.readers.rows import numbers, read_rows, row_shape, without_footer
from meta_atom_lut.readers.tidy import Curve
from meta_atom_lut.readers.traces import Trace, parse_trace
from meta_atom_lut.readers.variables import (
    BARE_FREQUENCY,
    FREQUENCY,
    REFERENCE,
    Value,
    assignments,
    column_variable,
    named_value,
    split_label,
)
from metasurface_io.errors import InputError

# The ways in which a header line and a delimiter might divide into labels, the likeliest first.
Splitter = Callable[[str, str], Iterable[list[str]]]
# The trace under each label, or None for a variable.
Interpreter = Callable[[Sequence[str]], list[Trace | None]]

_COMMENT_MARKS = "#%!"
_COMMENT_LINE = re.compile(r'^[ \t"]*[#%!].*', re.MULTILINE)
_CONTENT_LINE = re.compile(r'^[ \t,;|"=_#-]*+[^\n].*', re.MULTILINE)
_UNIT_CELL = re.compile(r"[\[(]?(?:[^\W\d]{1,8}|°|-|)[\])]?")
_LINES_SEARCHED = 500


class _Header(NamedTuple):
    labels: list[str]
    delimiter: str
    start: int  # where it lies in the text
    end: int


def split_header(line: str, delimiter: str) -> Iterator[list[str]]:
    """Labels hold commas and spaces, and programs don't always quote them."""
    cells = split_cells(line, delimiter)
    yield cells
    if delimiter == " ":
        yield re.split(r"\s{2,}|\t", line.strip())
        yield rejoin(cells, " ", lambda label, cell: cell[0] in "[(/" or label.endswith("/"))
    yield rejoin(
        cells, ",", lambda label, cell: label.count("(") > label.count(")") or _in_ports(label, cell)
    )


def rejoin(cells: Iterable[str], joint: str, continues: Callable[[str, str], bool]) -> list[str]:
    labels: list[str] = []
    for cell in cells:
        if labels and cell and len(labels[-1]) < 1000 and continues(labels[-1], cell):
            labels[-1] += joint + cell
        else:
            labels.append(cell)
    return labels


def named_traces(labels: Sequence[str]) -> list[Trace | None]:
    """In a program's export every trace has a name, so a bare `Phase` is a variable."""
    return [trace if trace and trace.name else None for trace in map(parse_trace, labels)]


def read_columns(
    path: Path, text: str, split: Splitter = split_header, interpret: Interpreter = named_traces
) -> list[Curve]:
    header = _find_header(path, text, split, interpret)
    body = text[header.end + 1 :]
    if any(mark in body for mark in _COMMENT_MARKS):
        body = _COMMENT_LINE.sub("", body)
    body = body.replace(text[header.start : header.end], "")  # pasted exports repeat it
    body = without_footer(body, header.delimiter)
    rows = read_rows(path, body, text.count("\n", 0, header.end) + 2, header.delimiter, len(header.labels))
    names, variations = zip(*map(split_label, header.labels), strict=True)
    traces = interpret(names)

    shared: dict[str, Value | NDArray[Any]] = {**_stated_above(text[: header.start])}
    labelled = [
        (name, rows[index])
        for index, name in enumerate(names)
        if traces[index] is None and name and not variations[index]
    ]
    in_columns = _column_variables(path, labelled)
    # Beside a column of frequencies, a stated f0 is one of the model's variables.
    unused = {FREQUENCY, BARE_FREQUENCY} if {FREQUENCY, BARE_FREQUENCY} & in_columns.keys() else set()
    curves = []
    for index, trace in enumerate(traces):
        if trace:
            stated = {key: value for key, value in (shared | variations[index]).items() if key not in unused}
            curves.append(trace_curve(path, trace, rows[index], header.labels[index], stated | in_columns))
    return curves


def _column_variables(path: Path, labelled: Sequence[tuple[str, pd.Series]]) -> dict[str, NDArray[Any]]:
    variables: dict[str, NDArray[Any]] = {}
    # `Freq` goes before a variable f0.
    for name, column in sorted(labelled, key=lambda item: not item[0].casefold().startswith("freq")):
        key, values = _variable(path, column, name)
        if key in variables and not _are_same(values, variables[key]):
            if key not in (FREQUENCY, BARE_FREQUENCY) or name.casefold().startswith("freq"):
                cause = "two columns have this name; put each sweep in a file of its own"
                raise InputError(path, name, cause)
            key = re.split(r"\W", name.lstrip("$"))[0] + "_" + key.removeprefix(BARE_FREQUENCY)
        variables.setdefault(key, values)
    return variables


def _are_same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first.dtype.kind == second.dtype.kind == "f":  # in different units they round differently
        return np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)
    return pd.Series(first).equals(pd.Series(second))


def trace_curve(path: Path, trace: Trace, column: pd.Series, label: str, variables: Any) -> Curve:
    if trace.part == "expression":
        return Curve(label, "expression", np.empty(0), {})
    return curve_of(path, trace, numbers(path, column, label), label, variables)


def curve_of(path: Path, trace: Trace, values: NDArray[Any], label: str, variables: Any) -> Curve:
    part, is_complex = trace.part, values.dtype.kind == "c"
    if is_complex and part != "complex":
        raise InputError(
            path, label, "the column holds complex numbers, but its name says a real part of one"
        )
    if part == "complex" and not is_complex:
        part = "mag"
    return Curve(str(trace.name), part, values if trace.scale == 1 else values * trace.scale, variables)


def no_trace(path: Path, labels: Sequence[str]) -> InputError:
    listed = ", ".join(repr(label[:60]) for label in labels[:6]) + (", …" if len(labels) > 6 else "")
    cause = (
        f"no column is an S-parameter, or a sheet's admittance, impedance or capacitance; there are "
        f"{listed}. Export the complex S11, or use names such as S11_re and S11_im, Y_im_mS or capacitance_ff"
    )
    return InputError(path, None, cause)


def _in_ports(label: str, cell: str) -> bool:
    """Whether the comma between the two is that of CST's `S1,1`."""
    return bool(re.search(r"(?i)\bS(?:\d|zm..)(?:\(\d\))?$", label) and re.match(r"(?i)\d|zm(ax|in)", cell))


def _find_header(path: Path, text: str, split: Splitter, interpret: Interpreter) -> _Header:
    """The nearest line above a row of numbers that has a label for each of them, and names a trace."""
    lines = list(islice(_CONTENT_LINE.finditer(text), _LINES_SEARCHED))
    refusal = None
    above: list[re.Match[str]] = []
    for line in lines:
        is_comment = comment_text(line[0], _COMMENT_MARKS) is not None
        shape = None if is_comment or not above else row_shape(line[0])
        if shape:
            delimiter, width = shape
            for header in _candidates(above, delimiter, split):
                # A row may end in empty cells, unless spaces divide them.
                fits = len(header.labels) == width or (len(header.labels) > width and delimiter != " ")
                if fits and any(interpret([split_label(label)[0] for label in header.labels])):
                    if not _is_divided_further(header, width, above, split):
                        return header
                elif len(header.labels) == width and not any(map(_starts_as_number, header.labels)):
                    refusal = refusal or no_trace(path, header.labels)
                elif any(interpret(header.labels)) and len(header.labels) > 1:
                    number = text.count("\n", 0, line.start()) + 1
                    cause = f"{width} cells under {len(header.labels)} column names"
                    refusal = refusal or InputError(path, f"line {number}", cause)
            if refusal and len(above) > 2 and row_shape(above[-1][0]) and row_shape(above[-2][0]):
                break
        above.append(line)
    raise refusal or _no_rows(path, text, lines, interpret)


def _no_rows(path: Path, text: str, lines: Sequence[re.Match[str]], interpret: Interpreter) -> InputError:
    for index, line in enumerate(lines[:50]):
        if any(len(cells := split_cells(line[0], mark)) > 1 and any(interpret(cells)) for mark in "\t;,"):
            number = text.count("\n", 0, line.start()) + 1
            following = next((f", but {row[0][:60]!r}" for row in lines[index + 1 : index + 2]), "")
            return InputError(
                path, f"line {number}", f"no row of numbers follows these column names{following}"
            )
    cause = (
        "found no column names above rows of numbers. The file should be an export of HFSS, CST or COMSOL, "
        "a Touchstone file, or CSV with a header such as `gap_um,S11_re,S11_im`"
    )
    return InputError(path, None, cause)


def _candidates(above: Sequence[re.Match[str]], delimiter: str, split: Splitter) -> Iterator[_Header]:
    """Headers from the lines above the first row: users put comments, or a row of units, in between."""
    uncommented = [line for line in above if comment_text(line[0], _COMMENT_MARKS) is None]
    for line in dict.fromkeys([above[-1], *reversed(uncommented[-2:])]):
        is_comment = comment_text(line[0], _COMMENT_MARKS) is not None
        text = re.sub(r"[#%!]\s*", "", line[0], count=1) if is_comment else line[0]
        units, end = [], line.end()
        if not is_comment and line is not uncommented[-1]:
            units, end = split_cells(uncommented[-1][0], delimiter), uncommented[-1].end()
            if not all(_UNIT_CELL.fullmatch(unit) for unit in units):
                continue
        for labels in split(text, delimiter):
            padded = [*(unit.strip("[]()") for unit in units), *[""] * len(labels)]
            labels = [f"{a} [{unit}]" if unit else a for a, unit in zip(labels, padded, strict=False)]
            yield _Header(labels, delimiter, line.start(), end)


def _is_divided_further(header: _Header, width: int, above: Sequence[re.Match[str]], split: Splitter) -> bool:
    """Whether labels were cut at their own commas, since another division leaves fewer that still fit."""
    others = (other for other in _candidates(above, header.delimiter, split) if other.start == header.start)
    return len(header.labels) > width and any(width <= len(o.labels) < len(header.labels) for o in others)


def _starts_as_number(label: str) -> bool:
    return bool(re.match(r"[-+]?\.?\d", label))


def _stated_above(preamble: str) -> dict[str, Value]:
    """Variables that the lines above the header fix, as in `# w = 3 um` or `# frequency: 75 GHz`."""
    lines = re.sub(r"(?im)^(\W*(?:freq\w*|theta|incidence)):", r"\1=", preamble)
    return {key: value for key, value in assignments(lines).items() if not isinstance(value, str)}


def _variable(path: Path, column: pd.Series, label: str) -> tuple[str, NDArray[Any]]:
    key, factor = column_variable(label)
    if column.dtype.kind not in "iuf":
        codes, cells = pd.factorize(column)
        parsed = [named_value(label, str(cell)) for cell in cells]
        keys = {key for key, _ in parsed}
        if len(keys) == 1 and not any(isinstance(value, str) for _, value in parsed):
            return keys.pop(), np.array([*(value for _, value in parsed), np.nan])[codes]
        if key not in (FREQUENCY, BARE_FREQUENCY, REFERENCE) and not key.endswith(("[m]", "[deg]")):
            return key, np.array([*(str(cell).strip() for cell in cells), np.nan], dtype=object)[codes]
    return key, numbers(path, column, label).real * factor
