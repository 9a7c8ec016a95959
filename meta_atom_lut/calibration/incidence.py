"""The angles of incidence that the options, the variables and the files' names suggest."""

import re
from typing import NamedTuple

from meta_atom_lut.calibration.file_names import name_variables
from meta_atom_lut.calibration.sweep import Sweep
from meta_atom_lut.calibration.variations import describe, keep_value, list_values
from meta_atom_lut.readers.variables import Value, split_key

_USUAL_NAMES = re.compile(
    r"(?i)(scan_?)?(theta|θ)(_?(scan|inc|in|i|0|deg))?|inc|incidence|"
    r"inc\w*[_ ]angle|angle[_ ](of[_ ])?inc\w*|aoi"
)
_VAGUE_NAMES = re.compile(r"(?i)angle.*")  # as likely a part's rotation
_AZIMUTH = re.compile(r"(?i).*(phi|φ|pol|phase|azimuth).*")
_MOST_RADIANS = 1.6


class NamedAngle(NamedTuple):
    name: str
    degrees: float
    is_vague: bool


def names_an_incidence(name: str) -> bool:
    return bool(_USUAL_NAMES.fullmatch(name) or _VAGUE_NAMES.fullmatch(name))


def named_angles(sweep: Sweep) -> list[NamedAngle]:
    """The guesses, for the data to decide on. With --incidence there are none, and other angles' rows go."""
    given = sweep.options.incidence
    keys = [key for key in sweep.variables if split_key(key)[1] in ("deg", None) and key not in sweep.settled]
    for pattern in (_USUAL_NAMES, _VAGUE_NAMES):
        named = [key for key in keys if pattern.fullmatch(split_key(key)[0])]
        sweep.settled.update(named)
        angles = [
            angle
            for name, values in _values_by_name(sweep, named, pattern).items()
            for angle in _one_angle(sweep, name, values, bool(named), pattern is _VAGUE_NAMES)
        ]
        if given is None and angles:
            return angles
        for angle in angles:
            if given is not None and abs(abs(given) - angle.degrees) > 0.01 and not angle.is_vague:
                sweep.warn(f"--incidence {given:g} is used, although {angle.name} is {angle.degrees:g}")
        if angles:
            break
    if given is None:
        _refuse_unnamed_angle(sweep, [key for key in keys if key not in sweep.settled])
    return []


def _values_by_name(
    sweep: Sweep, keys: list[str], pattern: re.Pattern[str]
) -> dict[str, list[tuple[str, Value]]]:
    given = sweep.options.incidence
    for key in keys:
        if given is not None and sweep.table[key].nunique() > 1:
            keep_value(sweep, [key], f"{given:.10g}", "--incidence")
    found = [(key, value) for key in keys for value in sweep.table[key].dropna().unique()]
    if not found:
        in_names = (item for file in sweep.files for item in name_variables(file).items())
        found = [(key, value) for key, value in in_names if pattern.fullmatch(split_key(key)[0])]
    by_name: dict[str, list[tuple[str, Value]]] = {}
    for key, value in found:
        by_name.setdefault(split_key(key)[0], []).append((key, value))
    return by_name


def _one_angle(
    sweep: Sweep, name: str, found: list[tuple[str, Value]], is_variable: bool, is_vague: bool
) -> list[NamedAngle]:
    values = sorted({round(abs(value), 6) for _, value in found if not isinstance(value, str)})
    if len(values) > 1:
        listed = ", ".join(f"{value:g}" for value in values[:6])
        mend = f"--select '{name}={describe(*found[0])}'" if is_variable else "the files of one angle"
        raise sweep.refusal(name, f"{name} is swept as well as the size ({listed}); choose one with {mend}")
    has_unit = split_key(found[0][0])[1] is not None
    if values and values[0] < 90 and (has_unit or not 0 < values[0] < _MOST_RADIANS):
        return [NamedAngle(name, float(values[0]), is_vague)]
    if is_vague or sweep.options.incidence is not None:
        return []
    raise sweep.refusal(
        name, f"{describe(*found[0])} is no clear angle of incidence in degrees; give --incidence"
    )


def _refuse_unnamed_angle(sweep: Sweep, keys: list[str]) -> None:
    for key in keys:
        name, unit = split_key(key)
        if unit == "deg" and not _AZIMUTH.fullmatch(name) and any(sweep.table[key].dropna().unique()):
            cause = (
                f"this angle ({list_values(key, sweep.table[key])}°) may be the incidence; give --incidence"
            )
            raise sweep.refusal(name, cause)
