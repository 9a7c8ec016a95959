"""How the unit cell is turned into a mask, in metres."""

from dataclasses import dataclass
from typing import Literal

MaskFormat = Literal["gds", "oas", "dxf", "gerber"]


@dataclass(frozen=True)
class MaskOptions:
    size: tuple[float, float] | None = None  # along z and y; None gives ten periods square
    formats: tuple[MaskFormat, ...] = ("gds",)
    aperture: Literal["rectangle", "round"] = "rectangle"
    bias: float = 0.0  # how much the etch widens every gap; the mask draws gaps narrower by as much
    inverted: bool = False  # drawn areas are openings, not metal
    mirrored: bool = False
    label: str = ""
    marks: bool = True


@dataclass(frozen=True)
class Check:
    """The outcome of one design rule or one read-back comparison."""

    name: str
    passed: bool
    detail: str
