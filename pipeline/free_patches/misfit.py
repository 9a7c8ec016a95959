"""How far patches are from the targets, as drawn or as fabricated, and descents that bring them closer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from pipeline.fabrication.process_errors import Perturbation, ProcessErrors
from pipeline.free_patches.geometry import PatchGeometry
from pipeline.free_patches.response import QuickResponse
from pipeline.free_patches.settings import PatchSettings
from pipeline.optimization.least_squares import descend
from pipeline.spec import Spec
from pipeline.targets.objective import Objective
from scattering.constants import ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class PatchCandidate:
    geometry: PatchGeometry
    point: RealArray
    error: float  # the root of its misfit's cost


@dataclass(frozen=True, eq=False)
class ModelCorrection:
    """How a better model's elements of S, and their slopes, exceed the quick model's at one point."""

    point: RealArray
    offsets: ComplexArray  # (entry,)
    slopes: ComplexArray  # (entry, coordinate)


@dataclass(eq=False)
class Misfit:
    """The targets' residuals, as a mean over the response's samples."""

    response: QuickResponse
    objective: Objective
    exponent: float | None = None  # with one, a sample counts by this norm of its errors
    vary_cell: bool = False  # the height and the thicknesses move too
    anchor: ModelCorrection | None = None
    solves: int = 0  # cells times illuminations, so far

    def __call__(self, points: RealArray) -> tuple[RealArray, RealArray]:
        values, slopes = self.response.values_and_slopes(points, self.vary_cell)
        self.solves += len(points) * values.shape[1] * len(self.objective.illuminations)
        if anchor := self.anchor:
            values += (anchor.offsets + (points - anchor.point) @ anchor.slopes.T)[:, None]
            slopes += anchor.slopes
        residuals, jacobian = self.objective.evaluate(values, slopes)
        if self.exponent:
            residuals, jacobian = self.objective.sharpen(residuals, jacobian, self.exponent)
        scale, count = 1 / math.sqrt(values.shape[1]), len(points)
        return scale * residuals.reshape(count, -1), scale * jacobian.reshape(count, -1, points.shape[1])

    def error(self, point: RealArray) -> float:
        return float(np.linalg.norm(self(point[None])[0]))

    def descend(
        self, starts: RealArray, steps: int, settings: PatchSettings, radius: float = math.inf
    ) -> list[PatchCandidate]:
        """No coordinate goes further than `radius` beyond those of the starts."""
        geometry = self.response.geometry
        lower, upper = geometry.bounds
        points, costs = descend(
            self,
            starts,
            np.maximum(lower, starts.min(axis=0) - radius),
            np.minimum(upper, starts.max(axis=0) + radius),
            max_evaluations=steps,
            max_step=settings.max_step,
            damping=settings.damping,
            min_gain=settings.stall_gain,
        )
        errors = np.sqrt(costs).tolist()
        return [PatchCandidate(geometry, *found) for found in zip(points, errors, strict=True)]


def process_errors(geometry: PatchGeometry) -> ProcessErrors:
    return ProcessErrors.of(geometry.spec, (geometry.count,) * len(geometry.spec.sheets))


def corner_reach(spec: Spec) -> float:
    """In standard deviations. At 1, the mean over two opposite corners is the mean over fabricated samples.

    A wanted yield moves the corners out to where that share of the samples lies between them.
    """
    wanted = spec.accept.min_yield
    return max(1.0, NormalDist().inv_cdf((1 + min(wanted, 0.999)) / 2)) if wanted else 1.0


def misfit_of(
    geometry: PatchGeometry,
    objective: Objective,
    settings: PatchSettings,
    samples: Sequence[Perturbation] = (),
    exponent: float | None = None,
) -> Misfit:
    """On the search's model; with no samples, as drawn."""
    response = QuickResponse(
        geometry, objective.illuminations, objective.entries, settings.search_truncation, samples
    )
    return Misfit(response, objective, exponent)
