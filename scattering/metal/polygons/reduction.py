"""A cell's mesh reduced to a few currents on each island, and the short-range matrices between them.

Each island starts with its responses to smooth fields. It then adds its responses to the fields of the new
currents, its own and its neighbours', until nothing new is above a threshold: a block Krylov space.
"""

from dataclasses import dataclass

import numpy as np

from scattering.constants import RealArray
from scattering.metal.polygons.currents import Currents
from scattering.metal.polygons.grids import Grid, grid_of, polynomial_means
from scattering.metal.polygons.integrals import Interaction, interaction
from scattering.metal.polygons.kernels import CUTOFF, StaticKernel
from scattering.metal.polygons.lattice import Link
from scattering.metal.polygons.mesh import Mesh
from scattering.metal.polygons.plan import Plan
from scattering.metal.polygons.responses import Responses

THRESHOLD = 1e-2
_MOST_ROUNDS = 16
_DEGREE_DECAY = 0.25  # of the fields of distant islands, from one polynomial degree to the next


@dataclass(frozen=True, eq=False)
class ReducedShape:
    """The currents through the seams come first, as `Responses.seam_currents` orders them."""

    mesh: Mesh
    sources: RealArray  # integrals over the elements, (divergence, J_z or J_y; element; current)
    gram: RealArray  # ∫ J·J between the currents
    grid: Grid


@dataclass(frozen=True, eq=False)
class Reduction:
    shapes: list[ReducedShape]
    blocks: list[np.ndarray]  # for each link, (charge or current kernel, test current, source current)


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
    fluxes, potentials = _krylov_spaces(plan, islands, close, THRESHOLD)

    shapes, coarse_grids = [], []
    for shape, island, basis in zip(plan.lattice.shapes, islands, fluxes, strict=True):
        mesh, sources = island.currents.mesh, _sources(island.currents, basis)
        coarse_grids.append(grid_of(mesh, shape.half_size, sources, CUTOFF / plan.split))
        cutoff = plan.cutoff(plan.frequency)
        grid = (
            grid_of(mesh, shape.half_size, sources, cutoff)
            if cutoff > CUTOFF / plan.split
            else coarse_grids[-1]
        )
        shapes.append(ReducedShape(mesh, sources, basis.T @ (island.currents.gram @ basis), grid))

    blocks = []
    for link in plan.links:
        block = _smooth_block(
            coarse_grids[link.test],
            coarse_grids[link.source],
            link,
            plan.kernel(link),
            link.to_itself or link in close,
        )
        if link.to_itself:
            block = block + islands[link.test].projected(fluxes[link.test])
            block = (block + block.swapaxes(1, 2)) / 2
        elif link in close:
            block = block + _tested(shapes[link.test].sources, potentials[link])
        blocks.append(block)
    return Reduction(shapes, blocks)


def _krylov_spaces(
    plan: Plan, islands: list[Responses], close: dict[Link, Interaction], threshold: float
) -> tuple[list[RealArray], dict[Link, np.ndarray]]:
    """Each shape's fluxes, and for each link the potentials of the source's currents on the test's mesh."""
    fluxes: list[list[RealArray]] = [[] for _ in islands]
    potentials: dict[Link, list[np.ndarray]] = {link: [] for link in close}
    fields = [
        [_smooth_fields(island, shape.half_size)]
        for island, shape in zip(islands, plan.lattice.shapes, strict=True)
    ]

    def add(shape: int, new: RealArray, sizes: RealArray) -> None:
        fluxes[shape].append(new)
        sizes = np.minimum(sizes, 1)
        fields[shape].append(islands[shape].own_fields(new * sizes))
        sources = _sources(islands[shape].currents, new).astype(np.float32)
        for link, (charge, current) in close.items():
            if link.source == shape:
                potentials[link].append(_potentials(charge, current, sources))
                fields[link.test].append(_tested_field(islands[link.test], potentials[link][-1].real * sizes))
            if link.test == shape:
                fields[link.source].append(
                    _tested_field(
                        islands[link.source], _potentials(charge.T, current.T, sources).real * sizes
                    )
                )

    for shape, island in enumerate(islands):
        if island.currents.mesh.seams:
            add(shape, *island.seam_currents())
    for _ in range(_MOST_ROUNDS):
        waiting, fields = fields, [[] for _ in islands]
        for shape, island in enumerate(islands):
            if waiting[shape]:
                new, sizes = island.extend(np.hstack(waiting[shape]), threshold)
                if len(sizes):
                    add(shape, new, sizes)
    return [np.hstack(parts) for parts in fluxes], {
        link: np.concatenate(parts, axis=2) for link, parts in potentials.items()
    }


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


def _smooth_block(
    test: Grid, source: Grid, link: Link, kernel: StaticKernel, whole_is_known: bool
) -> np.ndarray:
    values = kernel.smooth_part(np.abs(test.points[:, None] - source.points - link.offset), whole_is_known)
    tests, sources = (grid.sources.reshape(3, len(grid.points), -1) for grid in (test, source))
    return _tested(tests, _potentials(values[0], values[-1].real, sources))
