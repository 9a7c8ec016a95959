"""The properties of a profile that the config gives."""

import numpy as np

from pipeline.spec import Constraint, SheetSpec
from scattering.constants import ComplexArray

_SLACK = 0.02  # of the largest admittance, for coefficients that were rounded


def given_admittances(sheet: SheetSpec) -> ComplexArray | None:
    """Samples over one period, symmetric about its middle."""
    return None if sheet.profile is None else sheet.profile.at((np.arange(4096) + 0.5) / 4096)


def given_to_be(constraint: Constraint, sheet: SheetSpec) -> bool:
    """True too for a sheet that is left to the search."""
    given = given_admittances(sheet)
    if given is None:
        return True
    excess = {
        "lossless": np.abs(given.real),
        "passive": -given.real,
        "capacitive": -given.imag,
        "inductive": given.imag,
        "even": np.abs(given - given[::-1]),
    }
    return bool(excess[constraint].max() <= _SLACK * np.abs(given).max())


def broken_constraints(sheet: SheetSpec) -> list[str]:
    return [
        f'The profile given for {sheet.key} is not "{constraint}", but is used as it is.'
        for constraint in sheet.constraints
        if not given_to_be(constraint, sheet)
    ]
