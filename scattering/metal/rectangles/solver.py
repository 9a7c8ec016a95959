"""Solve a row of patches, with the derivatives of S from one adjoint solve."""

import numpy as np

from scattering.channels import Channel, Illumination, Scattering, stack_ports
from scattering.metal.rectangles.expansion import Resolution, expand
from scattering.metal.rectangles.geometry import Patches, Variation
from scattering.metal.rectangles.linear import DenseSystem
from scattering.metal.rectangles.system import ALONG_Y, ALONG_Z, System


def solve_patches(
    patches: Patches,
    illumination: Illumination,
    resolution: Resolution,
    variations: tuple[Variation, ...] = (),
    incoming_channels: tuple[Channel, ...] | None = None,
    outgoing_channels: tuple[Channel, ...] | None = None,
) -> Scattering:
    """The S-matrix; with `variations`, also dS for each (variation, patch), flattened in that order."""
    expansion = expand(patches, illumination.frequency, illumination.polarization, resolution, variations)
    system = System(expansion, illumination)
    ports = stack_ports(patches.stack, patches.period, illumination)
    area = patches.period * patches.height
    driven = ALONG_Y if illumination.polarization == "TE" else ALONG_Z
    coupling = ports.coupling[system.sheets, None, None]
    transforms = system.uniform_transforms(driven, ports.orders)
    incoming = system.as_unknowns(driven, coupling * transforms.conj())
    outgoing = system.as_unknowns(driven, coupling * transforms)

    equations = DenseSystem(system.matrix())
    unknowns = equations.solve(incoming)
    currents = system.amplitudes(unknowns)
    matrix = ports.background - outgoing.T @ unknowns / (2 * area)

    derivatives = None
    if variations:
        adjoint = system.amplitudes(equations.solve(outgoing, transposed=True))
        change = system.varied_fields(currents, adjoint, adjoint=False)
        change += system.varied_fields(adjoint, currents, adjoint=True).swapaxes(2, 3)
        for variation, sides in enumerate(system.varied_axes()):
            for varied in sides:
                rate = system.uniform_transforms(driven, ports.orders, *varied)
                change[variation] -= np.einsum("pabo,pabi->poi", coupling * rate, currents[driven])
                change[variation] -= np.einsum("pabo,pabi->poi", adjoint[driven], coupling * rate.conj())
        derivatives = change.reshape(-1, *matrix.shape) / (2 * area)

    columns = [ports.channels.index(one) for one in incoming_channels or ports.channels]
    if derivatives is not None:
        derivatives = derivatives[
            :, [ports.channels.index(one) for one in outgoing_channels or ports.channels]
        ]
        derivatives = derivatives[..., columns]
    return Scattering(
        ports.channels,
        matrix[:, columns],
        system.kernels.orders,
        system.spectrum(driven, currents[driven])[:, :, 0, columns] / area,
        derivatives,
        f"{resolution.name} basis, {len(unknowns)} currents",
    )
