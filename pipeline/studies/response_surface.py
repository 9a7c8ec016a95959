"""The scattered waves as a polynomial in the errors of fabrication.

It is of second order in the few errors common to all subcells, from real solves, and linear in the gap
noise, from the solver's derivatives. Total power has a polynomial of its own, to which the amplitudes are
scaled: a lossless design then stays lossless, where a truncated series would gain power as phases turn.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Literal

import numpy as np

from pipeline.context import ParallelMap
from pipeline.fabrication.process_errors import ProcessErrors
from pipeline.targets.solutions import Column, Solutions, Wave, map_in_chunks
from scattering.constants import ComplexArray, RealArray

if TYPE_CHECKING:
    from pipeline.fabrication.metal_model import DrawnModel

Form = Literal["quadratic", "uncoupled", "linear"]  # uncoupled: no products with a misregistration
Columns = dict[Wave, Column]

_SCALARS = 3  # etch bias, permittivity and thickness, which come first in a draw
_STEP = math.sqrt(3)  # standard deviations: the nodes of Gauss-Hermite quadrature


@dataclass(frozen=True, eq=False)
class Variants:
    """Real solves of the drawn model under given draws."""

    model: "DrawnModel"
    errors: ProcessErrors
    waves: tuple[Wave, ...]

    def solve(self, draws: RealArray, parallel_map: ParallelMap) -> Columns:
        """Each wave's column, with a leading axis over the draws."""
        solved = map_in_chunks(parallel_map, self._solve_one, list(draws))
        return {
            wave: Column(
                solved[0][number].outgoing,
                np.array([columns[number].s for columns in solved]),
                all(columns[number].converged for columns in solved),
            )
            for number, wave in enumerate(self.waves)
        }

    def _solve_one(self, draw: RealArray) -> list[Column]:
        solutions = Solutions.of(self.model.perturbed(self.errors.perturbation(draw)))
        return [solutions.column(wave) for wave in self.waves]


@dataclass(frozen=True, eq=False)
class ResponseSurface:
    form: Form
    common_size: int
    nominal: Columns
    coefficients: dict[Wave, ComplexArray]  # (term, outgoing orders and then total power)

    def columns(self, draws: RealArray, waves: Iterable[Wave] = ()) -> Columns:
        """For the given waves, or for all."""
        terms = np.hstack([_terms(draws[:, : self.common_size], self.form), draws[:, self.common_size :]])
        return {wave: self._column(wave, terms) for wave in waves or self.nominal}

    def _column(self, wave: Wave, terms: RealArray) -> Column:
        nominal = self.nominal[wave]
        values = _with_power(nominal) + terms @ self.coefficients[wave]
        s, power = values[:, :-1], np.clip(values[:, -1].real, 0, None)
        scale = np.sqrt(power / np.maximum(np.sum(np.abs(s) ** 2, axis=1), 1e-300))
        return Column(nominal.outgoing, s * scale[:, None], nominal.converged)


def stencil(size: int, form: Form) -> RealArray:
    """As many points as the form has terms."""
    axes = _STEP * np.eye(size)
    pairs = [(axes[i] + axes[j]) / math.sqrt(2) for i, j in _pairs(size, form)]
    points = [*axes] if form == "linear" else [*axes, *-axes, *pairs]
    return np.array(points).reshape(len(points), size)


def fit_surface(variants: Variants, form: Form, parallel_map: ParallelMap) -> ResponseSurface:
    errors, model = variants.errors, variants.model
    differentiated = Solutions(model.gap_derivatives, model.period, parallel_map)
    differentiated.fetch(wave.illumination for wave in variants.waves)
    nominal = {wave: differentiated.column(wave) for wave in variants.waves}

    points = stencil(errors.common_size, form)
    draws = np.pad(points, ((0, 0), (0, errors.size - errors.common_size)))
    solved = variants.solve(draws, parallel_map) if len(points) else {}
    fit = partial(np.linalg.solve, _terms(points, form))
    coefficients = {}
    for wave, column in nominal.items():
        rows: list[ComplexArray] = []
        if solved:
            rows.extend(fit(_with_power(solved[wave]) - _with_power(column)))
        if errors.sigma("gap_noise"):
            slopes = errors.sigma("gap_noise") * differentiated.derivative_column(wave).s
            rows.extend(np.column_stack([slopes, 2 * (slopes @ column.s.conj()).real]))
        coefficients[wave] = np.array(rows)
    return ResponseSurface(form, errors.common_size, nominal, coefficients)


def _pairs(size: int, form: Form) -> list[tuple[int, int]]:
    return list(combinations(range(size if form == "quadratic" else min(size, _SCALARS)), 2))


def _terms(common: RealArray, form: Form) -> RealArray:
    if form == "linear":
        return common
    pairs = _pairs(common.shape[1], form)
    products = common[:, [i for i, _ in pairs]] * common[:, [j for _, j in pairs]]
    return np.hstack([common, common**2, products])


def _with_power(column: Column) -> ComplexArray:
    return np.concatenate([column.s, column.total_power[..., None]], axis=-1)
