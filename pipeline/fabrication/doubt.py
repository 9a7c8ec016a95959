"""Adds to a solver's own error what the models of thick metal and of tables leave uncertain."""

from collections.abc import Sequence

from pipeline.fabrication.metal_protocol import MetalModel
from pipeline.fabrication.process_errors import Perturbation
from scattering.channels import Illumination, Scattering
from scattering.constants import ComplexArray


def doubtful_etch(common: float, own: Sequence[Sequence[float]]) -> Perturbation | None:
    """An etch of every edge by `common`, but of each atom's gap by its `own`; None if there is none."""
    if not common and not any(map(any, own)):
        return None
    noise = tuple(tuple(one - common for one in sheet) for sheet in own)
    return Perturbation(common, 0.0, 0.0, ((0.0, 0.0),) * len(own), noise)


def with_doubt(
    solution: Scattering, model: MetalModel, doubt: Perturbation | None, illumination: Illumination
) -> Scattering:
    """The errors grow by how far the quick model moves under the `doubt`.

    That mostly turns S, so the powers get an error of their own.
    """
    if doubt is None or solution.error is None:
        return solution
    plain, moved = (one.solve(illumination).matrix for one in (model.quick(), model.quick().perturbed(doubt)))
    return with_difference(solution, plain, moved)


def with_difference(solution: Scattering, plain: ComplexArray, moved: ComplexArray) -> Scattering:
    """With the errors raised by how far a quicker model's S went, from `plain` to `moved`."""
    return solution.with_doubt((moved - plain)[None], around=(moved + plain) / 2)
