"""From the quick model's design to one on the grid that the full-wave model confirms.

The quick model takes the steps, within a trust region. At each anchor the full-wave model is solved, and the
quick one is corrected to have its S and its derivatives there. S alone would not do: a fixed offset adds
power or takes it away as the wave's phase turns, and a descent would follow that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from layouts.cell import UnitCell
from pipeline.context import Context
from pipeline.fabrication.metal_model import patch_metal
from pipeline.fabrication.process_errors import Perturbation
from pipeline.free_patches.full_wave import full_wave_elements
from pipeline.free_patches.misfit import Misfit, ModelCorrection, PatchCandidate, corner_reach, process_errors
from pipeline.free_patches.response import AS_DRAWN, QuickResponse
from pipeline.free_patches.settings import PatchSettings, solve_cost
from pipeline.free_patches.standing import Assessment, Standing
from scattering.constants import RealArray
from scattering.metal.rectangles.expansion import COARSE, MEDIUM
from scattering.stack import Stack

_DENSITIES = (1.0, 0.7, 0.5, 0.3)  # of the samples in a range; the first that is affordable is used
_SHORTER_REACHES = (0.5, 0.0)  # shares of the way to the process corners


@dataclass(frozen=True)
class PatchDesign:
    stack: Stack
    cell: UnitCell
    standing: Standing
    interrupted: bool = False  # Ctrl-C ended the search early


class Polish:
    """`best` holds the best design that has been anchored so far."""

    def __init__(self, start: PatchCandidate, settings: PatchSettings, context: Context) -> None:
        geometry = self._geometry = start.geometry
        spec, self._settings, self._context = geometry.spec, settings, context
        self._start = geometry.with_round_cell(start.point)
        for density in _DENSITIES:
            self._assessment = Assessment(spec, geometry.period, density)
            self._objective = self._assessment.objective
            if len(self._objective.illuminations) <= settings.most_illuminations:
                break
        size = geometry.patches * len(self._objective.illuminations)
        self._resolution = MEDIUM if size <= settings.most_on_medium_basis else COARSE
        cost = solve_cost(geometry.patches) * len(self._objective.illuminations)
        affordable = cost <= settings.most_polish_cost
        self._truncation = settings.polish_truncation if affordable else settings.search_truncation
        self._as_drawn, self._anchors = self._response(()), 0
        self.error_at_corners = math.inf
        self.best = PatchDesign(
            geometry.stack(self._start), geometry.unit_cell(self._start), Standing(start.error)
        )

    def run(self) -> None:
        settings, point = self._settings, self._start
        misfit = self._misfit(point, 1.0)
        if self._truncation is settings.polish_truncation:
            point = misfit.descend(point[None], settings.polish_steps, settings)[0].point
        self.best, anchor = self._anchored(point)
        design, anchor = self._descend(misfit, self.best, anchor)
        self.best, self.error_at_corners = design, replace(misfit, anchor=anchor).error(anchor.point)
        # Margin against process errors is given up only for as much as the design as drawn needs.
        for share in _SHORTER_REACHES if misfit.response.samples != (AS_DRAWN,) else ():
            if design.standing.error > settings.comfortable:
                design, anchor = self._descend(self._misfit(anchor.point, share), design, anchor)
                self.best = min(self.best, design, key=lambda one: one.standing.error)

    def _descend(
        self, misfit: Misfit, design: PatchDesign, anchor: ModelCorrection
    ) -> tuple[PatchDesign, ModelCorrection]:
        settings, radius = self._settings, self._settings.first_radius
        error = replace(misfit, anchor=anchor).error(anchor.point)
        while self._anchors < settings.most_anchors:
            steps = settings.anchored_steps
            (found,) = replace(misfit, anchor=anchor).descend(anchor.point[None], steps, settings, radius)
            promised = error - found.error
            if promised < settings.settled * max(error, 0.5):
                break
            trial, moved = self._anchored(found.point)
            gained = error - replace(misfit, anchor=moved).error(found.point)
            if gained < 0.5 * promised:
                radius = settings.shrinking * float(np.abs(found.point - anchor.point).max())
            if gained > 0:
                design, anchor, error = trial, moved, error - gained
        return design, anchor

    def _response(self, samples: tuple[Perturbation, ...]) -> QuickResponse:
        objective = self._objective
        return QuickResponse(
            self._geometry, objective.illuminations, objective.entries, self._truncation, samples
        )

    def _misfit(self, point: RealArray, share: float) -> Misfit:
        """At the corners that harm this design most, `share` of the way out."""
        errors, samples = process_errors(self._geometry), tuple[Perturbation, ...]()
        if share and errors.common_size:
            values = self._response((AS_DRAWN, *errors.directions())).values(point[None])[0]
            residuals, _ = self._objective.evaluate(values, np.zeros((*values.shape, 0)))
            reach, changes = share * corner_reach(self._geometry.spec), residuals[1:] - residuals[0]
            harms = (reach * np.linalg.svd(changes, compute_uv=False)[:2]) ** 2
            pairs = int((harms > self._settings.harmless * (residuals[0] ** 2).sum()).sum())
            # Each of two pairs is half of the samples, and the longer reach makes up for that.
            samples = errors.corners(changes, pairs, reach * math.sqrt(pairs))
        return Misfit(self._response(samples), self._objective, self._settings.polish_exponent)

    def _anchored(self, point: RealArray) -> tuple[PatchDesign, ModelCorrection]:
        """The full-wave model solves the cell as the grid rounds it."""
        geometry, objective = self._geometry, self._objective
        stack, cell = geometry.stack(point), geometry.unit_cell(point)
        array = patch_metal(geometry.process, stack, cell).array
        solved = full_wave_elements(
            array,
            self._resolution,
            objective.illuminations,
            self._assessment.entries,
            self._context.parallel_map,
        )
        standing = self._assessment.standing(solved[:, 0])
        self._anchors += 1
        self._context.progress(f"full-wave check {self._anchors}: {standing.error:.2g} × accept")

        elements, by_size = solved[: len(objective.entries), 0], solved[: len(objective.entries), 1:]
        values, slopes = self._as_drawn.values_and_slopes(point[None], vary_cell=False)
        rates = by_size @ geometry.size_rates(point, cell)
        return PatchDesign(stack, cell, standing), ModelCorrection(
            point, elements - values[0, 0], rates - slopes[0, 0]
        )
