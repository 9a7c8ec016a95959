"""Vacuum constants in SI units (CODATA 2018), and the array types of the solvers."""

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT = 299_792_458.0
VACUUM_PERMEABILITY = 1.25663706212e-6
VACUUM_PERMITTIVITY = 1 / (VACUUM_PERMEABILITY * SPEED_OF_LIGHT**2)
VACUUM_IMPEDANCE = VACUUM_PERMEABILITY * SPEED_OF_LIGHT

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
