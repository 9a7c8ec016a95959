"""What the page draws to scale or by direction: the unit cell, and the diagram of the channels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from layouts.atoms import KINDS
from layouts.cell import Atom, UnitCell
from layouts.rules import design_process
from layouts.unit_cell import polygon_parts, polygons
from pipeline.records.verdict import Evaluation
from pipeline.report import wording
from pipeline.studies.ports import PortSet
from pipeline.studies.waves import evenly
from scattering.constants import RealArray

_MOST_LABELLED_RAYS = 11  # on each face


@dataclass(frozen=True, eq=False)
class SheetDrawing:
    """One period of one sheet's finished metal, in µm."""

    width: float
    height: float
    rings: list[RealArray]
    detail: tuple[float, float, float, float]  # left, bottom, width and height of a window on the finest atom
    detail_name: str

    @property
    def svg_path(self) -> str:
        """With y running down, as in SVG."""
        return "".join(
            "M" + " ".join(f"{x:.3f},{self.height - y:.3f}" for x, y in ring.tolist()) + "Z"
            for ring in self.rings
        )

    @property
    def svg_detail(self) -> str:
        left, bottom, width, height = self.detail
        return f"{left:.3f} {self.height - bottom - height:.3f} {width:.3f} {height:.3f}"


class Ray(NamedTuple):
    """A port's direction from the surface, as a unit vector with y running down."""

    x: float
    y: float
    numbers: str
    angle: str
    labelled: bool


def final_cell(evaluation: Evaluation) -> UnitCell | None:
    design = evaluation.design
    atoms = design.atoms or design.mapped_atoms
    if design.drawn or not (atoms and design.cells):
        return design.drawn
    return UnitCell(design.period, design.cells.subcell, atoms)


def sheet_drawings(evaluation: Evaluation) -> list[SheetDrawing]:
    cell, spec = final_cell(evaluation), evaluation.spec
    if cell is None or spec.process is None:
        return []
    drawings: list[SheetDrawing] = []
    for atoms, metal in zip(
        cell.atoms, polygons(cell, design_process(spec.process, spec.mask.bias)), strict=True
    ):
        rings = [1e6 * np.array(part.exterior.coords)[:-1] for part in polygon_parts(metal)]
        index = min(range(len(atoms)), key=lambda index: _coarseness(atoms[index]))
        name = f"Subcell {index + 1}: {KINDS[atoms[index].kind].describe(atoms[index])}"
        window = _detail_window(cell, len(drawings), index)
        drawings.append(SheetDrawing(1e6 * cell.period, 1e6 * cell.subcell.height, rings, window, name))
    return drawings


def _coarseness(atom: Atom) -> float:
    """Lowest for the deepest wave, and then for the narrowest gap."""
    return -atom.size if KINDS[atom.kind].susceptance_rises else atom.size


def _detail_window(cell: UnitCell, sheet: int, index: int) -> tuple[float, float, float, float]:
    subcell, atom = cell.subcell, cell.atoms[sheet][index]
    across, along = 1.15 * subcell.across_field, subcell.along_field
    if cell.free:
        across = (atom.width or 0.0) + 2 * subcell.isolation + 0.15 * subcell.width
    along = min(along, max(0.45 * across, KINDS[atom.kind].detail(atom, subcell)))
    width, height = (across, along) if subcell.field_axis == "y" else (along, across)
    width, height = min(width, cell.period), min(height, subcell.height)
    left = min(max(0.0, cell.atom_centres[sheet][index] - width / 2), cell.period - width)
    return 1e6 * left, 1e6 * (subcell.height - height) / 2, 1e6 * width, 1e6 * height


def port_rays(port_set: PortSet) -> list[Ray]:
    """A wave with positive incidence travels towards +z, to the right, so its port lies to the left."""
    rays = []
    for face, sign in (("top", -1), ("bottom", 1)):
        numbers: dict[float, list[str]] = {}
        for number, (port, (incidence, _)) in enumerate(
            zip(port_set.ports, port_set.directions, strict=True), 1
        ):
            if port.face == face:
                numbers.setdefault(round(incidence, 6), []).append(str(number))
        last = math.inf
        spacing = 170 / _MOST_LABELLED_RAYS if len(numbers) > _MOST_LABELLED_RAYS else 7
        for angle in evenly(sorted(numbers, reverse=True), 61):
            labelled = last - angle >= spacing
            last = angle if labelled else last
            x, y = -math.sin(math.radians(angle)), sign * math.cos(math.radians(angle))
            rays.append(Ray(x, y, ", ".join(numbers[angle]), wording.degrees(angle, ".3g"), labelled))
    return rays
