"""Variables that stand only in a file's name, such as `gap_3p5um.s1p` or `w=0.02mm_theta45.csv`."""

import re
from pathlib import Path

from meta_atom_lut.readers.variables import Value, named_value

UNNAMED = "size"

_VARIABLE = re.compile(
    r"(?P<name>[^\W\d_]+)?[-_= ]{0,3}(?P<number>\d+(?:[.,p]\d+)?(?:e-\d+)?)"
    r"(?:[_ ]?(?P<unit>[nuµμmc]m|mil|microns?|deg|[mgt]hz)(?![^\W\d_]))?",
    re.IGNORECASE,
)
# In `w_3_5um` the 5 is more likely a decimal than a size, but not surely so.
_SPLIT_NUMBER = re.compile(
    r"(?<![^\W_])\d+[_-]\d+[_ ]?[nuµμmc]m|\b[wga]\d+[_-]\d+[_ ]?[nuµμmc]m", re.IGNORECASE
)


def name_variables(file: str, with_folder: bool = False) -> dict[str, Value]:
    path = Path(file)
    variables: dict[str, Value] = {}
    for match in _VARIABLE.finditer(f"{path.parent.name}/{path.stem}" if with_folder else path.stem):
        number = re.sub("[pP]", ".", match["number"])
        key, value = named_value((match["name"] or UNNAMED).lower(), number + (match["unit"] or ""))
        variables[key] = value
    return variables


def has_split_number(file: str) -> bool:
    return _SPLIT_NUMBER.search(Path(file).stem) is not None
