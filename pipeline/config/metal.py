"""The keys that say what the pattern and the ground are made of."""

import math

from metasurface_io.errors import InputError
from metasurface_io.units import format_length
from pipeline.config.schema import MetalKeys, ProcessSection
from scattering.conductors import CONDUCTIVITIES, Conductor


def conductor_of(keys: MetalKeys, table: str) -> Conductor:
    """`table` is the keys' place in the config."""
    if keys.metal and keys.conductivity:
        raise InputError(None, f"{table}.conductivity", f'is already set by metal = "{keys.metal}"; keep one')
    conductivity = CONDUCTIVITIES[keys.metal] if keys.metal else keys.conductivity
    if keys.roughness and not conductivity:
        cause = 'has no effect without a real metal; add metal = "copper", or a conductivity'
        raise InputError(None, f"{table}.roughness", cause)
    return Conductor(conductivity=conductivity or math.inf, roughness=keys.roughness or 0.0)


def pattern_conductor(keys: ProcessSection) -> Conductor:
    if keys.sheet_resistance is not None and (keys.metal or keys.conductivity):
        other = "metal" if keys.metal else "conductivity"
        cause = f"can't be given with {other}, which sets the loss at every frequency; keep one"
        raise InputError(None, "process.sheet_resistance", cause)
    conductor = conductor_of(keys, "process")
    if keys.metal_thickness and conductor.roughness > keys.metal_thickness:
        cause = f"exceeds the metal's thickness of {format_length(keys.metal_thickness)}; check the units"
        raise InputError(None, "process.roughness", cause)
    return conductor
