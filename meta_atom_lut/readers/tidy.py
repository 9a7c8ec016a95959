"""What every reader yields, and the one table that it all becomes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meta_atom_lut.readers.traces import Part
from meta_atom_lut.readers.variables import BARE_FREQUENCY, FREQUENCY, REFERENCE, Value

FIXED_COLUMNS = ("file", "trace", "part", "value", REFERENCE, FREQUENCY, BARE_FREQUENCY)
UNREAD = ("expression", "ignored")

_MOST_IGNORED = 20  # pandas copies a table's attrs at every step


class Curve(NamedTuple):
    """One column of numbers. A variable is one value for them all, or an array with one for each."""

    trace: str
    part: Part
    values: NDArray[Any]
    variables: Mapping[str, Value | NDArray[Any]]


def unread_column(label: str, part: Part = "ignored") -> Curve:
    return Curve(label, part, np.empty(0), {})


def tidy_table(files: Mapping[str, Sequence[Curve]]) -> pd.DataFrame:
    """Labels and variables are categorical, so that a file's many fixed parameters cost a byte a row.

    For the message if the traces don't serve, `attrs["expression"]` names the first expression, and
    `attrs["ignored"]` the columns that may have been meant as traces.
    """
    labelled = [(file, curve) for file, curves in files.items() for curve in curves]
    expression = next(((file, curve.trace) for file, curve in labelled if curve.part == "expression"), None)
    ignored = dict.fromkeys(curve.trace for _, curve in labelled if curve.part in UNREAD)
    labelled = [(file, curve) for file, curve in labelled if curve.part not in UNREAD]
    curves = [curve for _, curve in labelled]
    lengths = np.array([len(curve.values) for curve in curves])
    spellings: dict[str, str] = {}
    columns: dict[str, Any] = {
        "file": _categories([file for file, _ in labelled], lengths),
        "trace": _categories([spellings.setdefault(c.trace.casefold(), c.trace) for c in curves], lengths),
        "part": _categories([curve.part for curve in curves], lengths),
        "value": np.concatenate([curve.values for curve in curves]),
    }
    for name, pieces in _variables(curves).items():
        columns[name] = _spread(pieces, lengths) if name in FIXED_COLUMNS else _categories(pieces, lengths)
    table = pd.DataFrame(columns, copy=False)
    table.attrs.update(expression=expression, ignored=tuple(ignored)[:_MOST_IGNORED])
    return table


def _variables(curves: Sequence[Curve]) -> dict[str, list[Any]]:
    """Each variable's value in each curve. `W` is `w`, unless one curve has both."""
    spellings: dict[str, str] = {}
    pieces: dict[str, list[Any]] = {}
    for index, curve in enumerate(curves):
        for name, value in curve.variables.items():
            spelling = spellings.setdefault(name.casefold(), name)
            column = name if spelling in curve.variables else spelling
            if column not in pieces:
                pieces[column] = [np.nan] * len(curves)
            pieces[column][index] = value
    return pieces


def _spread(pieces: Sequence[Any], lengths: NDArray[np.int64]) -> NDArray[Any]:
    arrays = (np.asarray(piece, dtype=object if isinstance(piece, str) else None) for piece in pieces)
    pairs = zip(arrays, lengths, strict=True)
    return np.concatenate([array if array.ndim else array.repeat(length) for array, length in pairs])


def _categories(pieces: Sequence[Any], lengths: NDArray[np.int64]) -> pd.Categorical:
    if any(isinstance(piece, np.ndarray) for piece in pieces):
        return pd.Categorical.from_codes(*pd.factorize(_spread(pieces, lengths)))
    return pd.Categorical.from_codes(*pd.factorize(np.array(pieces, dtype=object))).repeat(lengths)
