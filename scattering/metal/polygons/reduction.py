"""A cell's mesh reduced to a few currents on each island, and the short-range matrices between them.

Each island starts with its responses to smooth fields. It then adds its responses to the fields of the new
currents, its own and its neighbours', until nothing new is above a threshold: a block Krylov space.
"""

from dataclasses import dataclass

import numpy as np

from scattering.constants import RealArray
from scattering.metal.polygons.currents import Currents
from scattering.metal.polygons.grids import Grid, grid_of, polynomial_means
from scattering.metal.polygons.integrals import Interaction, interaction, retarded_potentials
from scattering.metal.polygons.kernels import CUTOFF, StaticKernel, smooth_retardation
from scattering.metal.polygons.lattice import Link
from scattering.metal.polygons.mesh import Mesh
from scattering.metal.polygons.plan import Plan
from scattering.metal.polygons.responses import Responses

_THRESHOLD = 7e-3  # of a response, beside that to a uniform field; S errs by about its square
_MOST_ROUNDS = 12
_MIXTURES = 24
_DEGREE_DECAY = 0.1  # of the fields of distant islands, from one polynomial degree to the next


@dataclass(frozen=True, eq=False)
class ReducedShape:
    """The currents through the seams come first, as `Responses.seam_currents` orders them."""

    mesh: Mesh
    sources: RealArray  # integrals over the elements, (divergence, J_z or J_y; element; current)
    gram: RealArray  # ∫ J·J between the currents
    grid: Grid


@dataclass(frozen=True, eq=False)
class Coupling:
    """The short-range matrices between two shapes, at every offset where they stand."""

    links: list[Link]
    blocks: np.ndarray  # (link, kernel, test current, source current), with the kernels of `System`


@dataclass(frozen=True, eq=False)
class Reduction:
    shapes: list[ReducedShape]
    couplings: list[Coupling]


def reduce_cell(plan: Plan, level: int) -> Reduction:
    meshes = plan.meshes(level)
    close = {
        link: interaction(
            meshes[link.test],
            meshes[link.source],
            link.offset,
            plan.kernel(link),
            np.float64 if link.to_itself else np.float32,
        )
        for link in plan.close_links
    }
    own = {link.test: close.pop(link) for link in plan.close_links if link.to_itself}
    islands = [
        Responses(Currents(mesh), own[shape], *plan.scales(shape)) for shape, mesh in enumerate(meshes)
    ]
    exchange = _Exchange(islands, close)
    _find_currents(plan, islands, exchange)

    shapes, coarse_grids = [], []
    for shape, island in zip(plan.lattice.shapes, islands, strict=True):
        basis = island.fluxes
        mesh, sources = island.currents.mesh, _sources(island.currents, basis)
        coarse_grids.append(grid_of(mesh, shape.half_size, sources, CUTOFF / plan.split))
        cutoff = plan.cutoff(plan.frequency)
        grid = (
            grid_of(mesh, shape.half_size, sources, cutoff)
            if cutoff > CUTOFF / plan.split
            else coarse_grids[-1]
        )
        shapes.append(ReducedShape(mesh, sources, basis.T @ (island.currents.gram @ basis), grid))

    blocks: dict[tuple[int, int], dict[Link, np.ndarray]] = {}
    for link in plan.links:
        test, source, kernel = shapes[link.test], shapes[link.source], plan.kernel(link)
        is_close = link.to_itself or link in close
        static, retarded = _smooth_blocks(
            coarse_grids[link.test], coarse_grids[link.source], link, kernel, is_close
        )
        if is_close:
            static = static + (
                islands[link.test].projected()
                if link.to_itself
                else _tested(test.sources, np.concatenate(exchange.potentials[link], axis=2))
            )
            retarded += _tested(
                test.sources, retarded_potentials(test.mesh, source.mesh, link.offset, source.sources)
            )
        block = np.concatenate([static, retarded])
        if link.to_itself:  # half, since every block is added along with its transpose
            block /= 2
        blocks.setdefault((link.test, link.source), {})[link] = block
    return Reduction(
        shapes, [Coupling(list(group), np.array(list(group.values()))) for group in blocks.values()]
    )


class _Exchange:
    """The fields that the currents found so far make on their own island and on its neighbours."""

    def __init__(self, islands: list[Responses], close: dict[Link, Interaction]) -> None:
        self._islands, self._close = islands, close
        self._known = [0] * len(islands)
        self._fields: list[dict[object, tuple[int, list[RealArray]]]] = [{} for _ in islands]
        self.potentials: dict[Link, list[np.ndarray]] = {link: [] for link in close}  # on the test's mesh

    def update(self, shape: int) -> None:
        island, first = self._islands[shape], self._known[shape]
        if island.fluxes.shape[1] == first:
            return
        self._known[shape] = island.fluxes.shape[1]

        def record(target: int, path: object, fields: RealArray) -> None:
            self._fields[target].setdefault(path, (shape, []))[1].append(fields)

        for number, fields in enumerate(island.own_fields(first)):
            record(shape, number, fields)
        sources = _sources(island.currents, island.fluxes[:, first:]).astype(np.float32)
        for link, (charge, current) in self._close.items():
            if link.source == shape:
                self.potentials[link].append(_potentials(charge, current, sources))
                record(
                    link.test, link, _tested_field(self._islands[link.test], self.potentials[link][-1].real)
                )
            if link.test == shape:
                backwards = _potentials(charge.T, current.T, sources).real
                record(link.source, (link, "backwards"), _tested_field(self._islands[link.source], backwards))

    def fields_on(self, shape: int, patterns: list[RealArray]) -> list[RealArray]:
        """The tested fields of each shape's patterns of current."""
        return [np.hstack(parts) @ patterns[source] for source, parts in self._fields[shape].values()]


def _find_currents(plan: Plan, islands: list[Responses], exchange: _Exchange) -> None:
    random = np.random.default_rng(0)
    smooth = [
        _smooth_fields(island, shape.half_size)
        for island, shape in zip(islands, plan.lattice.shapes, strict=True)
    ]
    patterns = [island.likely_currents(np.zeros((island.fluxes.shape[1], 0))) for island in islands]
    for shape in range(len(islands)):
        exchange.update(shape)
    growing = [True] * len(islands)
    for _ in range(_MOST_ROUNDS):
        for shape, island in enumerate(islands):
            if not growing[shape]:
                continue
            fields = np.hstack([smooth[shape], *exchange.fields_on(shape, patterns)])
            samples: list[RealArray] = []
            added: list[int] = []
            # Many fields have few responses between them, which random mixtures of them find.
            while not added or added[-1] > 0.7 * _MIXTURES:
                mixtures = fields @ random.standard_normal((fields.shape[1], _MIXTURES)) / _MIXTURES**0.5
                responses, count = island.extend(mixtures, _THRESHOLD)
                samples.append(responses)
                added.append(count)
            padded = [np.pad(sample, ((0, len(responses) - len(sample)), (0, 0))) for sample in samples]
            patterns[shape] = island.likely_currents(np.hstack(padded) / len(samples) ** 0.5)
            growing[shape] = added[0] > 0
            exchange.update(shape)


def _smooth_fields(island: Responses, half_size: RealArray) -> RealArray:
    """Polynomial potentials and fields, each as strong as a wave or a distant island may make it."""
    weights = []
    for half in half_size:
        ratios = np.clip(
            0.75 * island.wavenumber * half / np.arange(1, 60), _DEGREE_DECAY * half / half_size.max(), 1
        )
        decayed = np.cumprod(np.r_[1, ratios])
        weights.append(decayed[: max(3, int((decayed > 1e-4).sum()))])
    currents, strengths = island.currents, np.outer(*weights)
    means = polynomial_means(
        currents.mesh, half_size, list(strengths.shape), 2 * half_size.max() / max(strengths.shape)
    )
    smooth = (means * strengths).reshape(len(means), -1)
    electric = currents.divergence.T @ smooth[:, 1:] * (half_size.max() / strengths.ravel()[1:].max())
    magnetic = [part.T @ smooth for part in (currents.moments[: len(means)], currents.moments[len(means) :])]
    uniform = np.stack([part[:, 0] for part in magnetic], axis=1)
    return np.hstack([electric, *magnetic]) / island.size_of_response(uniform)


def _sources(currents: Currents, fluxes: RealArray) -> RealArray:
    return np.vstack([currents.divergence @ fluxes, currents.moments @ fluxes]).reshape(
        3, -1, fluxes.shape[1]
    )


def _potentials(charge: np.ndarray, current: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The scalar potential and the vector potential's two components, each (point, current)."""
    if charge is current or np.may_share_memory(charge, current):
        return np.array(np.hsplit(current @ np.hstack(list(sources)), 3))
    return np.array([charge @ sources[0], *np.hsplit(current @ np.hstack(list(sources[1:])), 2)])


def _tested_field(island: Responses, potentials: RealArray) -> RealArray:
    currents = island.currents
    return currents.divergence.T @ potentials[0] + island.wavenumber**2 * (
        currents.moments.T @ np.vstack(list(potentials[1:]))
    )


def _tested(sources: RealArray, potentials: np.ndarray) -> np.ndarray:
    products = sources.swapaxes(1, 2) @ potentials
    return np.array([products[0], products[1] + products[2]])


def _smooth_blocks(
    test: Grid, source: Grid, link: Link, kernel: StaticKernel, is_close: bool
) -> tuple[np.ndarray, np.ndarray]:
    """What the grids contribute to the static kernels, and to retardation."""
    distances = np.abs(test.points[:, None] - source.points - link.offset)
    static, retarded = (
        kernel.smooth_part(distances, is_close),
        smooth_retardation(distances, kernel.split, is_close),
    )
    tests, sources = (grid.sources.reshape(3, len(grid.points), -1) for grid in (test, source))
    return _tested(tests, _potentials(static[0], static[-1].real, sources)), _tested(
        tests, retarded @ sources
    )
