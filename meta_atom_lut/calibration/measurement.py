"""How to read a user's sweep, and the sheet admittances that come out of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from layouts.cell import AtomKind
from scattering.constants import ComplexArray, RealArray


@dataclass(frozen=True)
class ExportOptions:
    """What the files can't say for themselves. Each is the option of `lut calibrate` of the same name."""

    parameter: str | None = None  # the variable that is the atom's size
    atom: AtomKind | None = None
    unit: str | None = None  # of sizes that have none
    offset: float | None = None  # m of air between the port and the stack
    offset_below: float | None = None  # the same under a transmissive stack; by default `offset`
    incidence: float | None = None  # degrees
    reference: float | Literal["wave"] | None = None  # ohms that S refers to, whatever the files say
    conjugate: bool = False  # the data have the time factor exp(−iωt)
    trace: str | None = None
    top_port: str | None = None
    select: Mapping[str, str] = field(default_factory=dict)  # one value of each other variable, or "*"


@dataclass(frozen=True, eq=False)
class Measurement:
    """The sheet admittance of one kind of atom at several drawn sizes, at the design frequency."""

    kind: AtomKind
    sizes: RealArray  # m
    admittances: ComplexArray  # S per square, with the time factor exp(+jωt)
    incidence: float = 0.0  # degrees
    source: str = "a script"
    warnings: tuple[str, ...] = ()
    # For admittances extracted from S-parameters: |dY/dS|, and dY/d(ln ε) of the stack that was taken off.
    noise_gain: RealArray | None = None
    permittivity_slope: ComplexArray | None = None
