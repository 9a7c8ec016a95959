"""What one incident wave does: its harmonics, the field around the stack, and a finite sample's pattern."""

from dataclasses import dataclass

import numpy as np

from pipeline.spec import Side
from pipeline.studies.pattern import Pattern, Sample, finite_pattern
from pipeline.studies.solving import Wave
from scattering.constants import SPEED_OF_LIGHT, ComplexArray, IntArray, RealArray
from scattering.fields import LitStack, face_depths, order_amplitudes, total_field
from scattering.waves import Model, open_orders

_AIR_WAVELENGTHS = 1.5  # shown on each open side of the stack
_POINTS_PER_WAVELENGTH = 48
_MOST_DEPTHS_INSIDE = 64
_THICKEST_SHOWN = 5  # wavelengths in the slabs; of a thicker stack, the part by the lit face is shown


@dataclass(frozen=True, eq=False)
class FieldMap:
    positions: RealArray  # z
    depths: RealArray  # increasing, and not evenly spaced
    field: ComplexArray  # (depth, position)


@dataclass(frozen=True, eq=False)
class View:
    wave: Wave
    converged: bool
    orders: IntArray
    open_orders: range
    harmonics: dict[Side, RealArray]  # |E| of each order leaving a face, over the incident |E|
    field_map: FieldMap
    pattern: Pattern | None


def view_wave(model: Model, sample: Sample | None, wave: Wave) -> View:
    solution = model.solve(wave.illumination)
    lit = LitStack(model.stack, model.period, wave.illumination, solution, wave.channel)
    faces = face_depths(model.stack)[[-1, 0] if wave.from_below else [0, -1]]
    near, far = order_amplitudes(lit, faces)
    harmonics: dict[Side, RealArray] = {"reflected": np.abs(near - (solution.orders == 0))}
    if not model.stack.grounded:
        harmonics["transmitted"] = np.abs(far)
    return View(
        wave,
        bool(solution.converged and np.isfinite(near).all()),
        solution.orders,
        open_orders(model.period, wave.illumination),
        harmonics,
        _field_map(lit),
        finite_pattern(lit, sample) if sample else None,
    )


def _field_map(lit: LitStack) -> FieldMap:
    wavelength = SPEED_OF_LIGHT / lit.illumination.frequency
    faces = face_depths(lit.stack)
    # Closer together near the faces, where the evanescent orders live.
    air = _AIR_WAVELENGTHS * wavelength * np.linspace(0, 1, 65)[1:] ** 1.4
    optical = sum(slab.thickness * slab.permittivity**0.5 for slab in lit.stack.slabs) / wavelength
    count = int(np.clip(_POINTS_PER_WAVELENGTH * optical, 8, _MOST_DEPTHS_INSIDE))
    shown = faces[-1] * _THICKEST_SHOWN / max(optical, _THICKEST_SHOWN)
    start = 0.0 if lit.incoming.face == "top" else faces[-1] - shown
    inside = np.union1d(np.linspace(start, start + shown, count), faces.clip(start, start + shown))
    whole = optical <= _THICKEST_SHOWN
    above = -air[::-1] if whole or lit.incoming.face == "top" else []
    below = faces[-1] + air if lit.incoming.face == "bottom" or (whole and not lit.stack.grounded) else []
    depths = np.concatenate([above, inside, below])
    width = float(np.clip(2 * lit.period, 2 * wavelength, 12 * wavelength))
    positions = np.linspace(0, width, int(np.clip(_POINTS_PER_WAVELENGTH * width / wavelength, 240, 480)))
    return FieldMap(positions, depths, total_field(lit, depths, positions))
