"""Pieces of configs for the tests of the search."""

from pipeline.config import load
from pipeline.context import Context
from pipeline.synthesis.search import search
from pipeline.synthesis.settings import DEFAULT_SETTINGS
from scattering.channels import Channel, Illumination
from scattering.sheets.mode_matching import SheetModel

GROUND = {"kind": "ground"}
RETRO_45 = {"incidence": 45, "outgoing": -45}  # orders −1 and 0 are open at 45°, and only 0 at 0°
SPLIT_50 = {"incidence": 0, "outgoing": 50}  # orders −1, 0 and 1 are open at 0°


def sheet(*constraints, **more):
    return {"kind": "sheet", "constraints": list(constraints), **more}


def slab(permittivity=4.2, thickness="0.215 mm", **more):
    return {"kind": "dielectric", "permittivity": permittivity, "thickness": thickness, **more}


def wave(incidence, order, power=None, phase=None, **more):
    given = {"incidence": incidence, "order": order, "power": power, "phase": phase, **more}
    return {key: value for key, value in given.items() if value is not None}


def absorbed(incidence, share=1.0, **more):
    return {"incidence": incidence, "absorption": share, **more}


def between(low, high):
    return {"from": low, "to": high}


def config(period, *targets, stack=None, **more):
    stack = stack or [sheet("lossless"), slab(), GROUND]
    targeted = {"target": list(targets)} if targets else {}
    return {"frequency": "75 GHz", "period": period, "until": "optimize", "stack": stack, **targeted, **more}


def designed(document, limits=None, settings=DEFAULT_SETTINGS):
    """The spec, and the search's result for it."""
    spec = load(document)
    return spec, search(spec, spec.period, limits, Context(), settings)


def leaving(spec, candidate, incidence, polarization=None, frequency=None, face="top"):
    """S of each (face, order), at a long fixed truncation and without the search's own judge."""
    model = SheetModel(candidate.stack, spec.period, candidate.profiles, spec.frequency)
    lit = Illumination.at_angle(frequency or spec.frequency, polarization or spec.polarization, incidence)
    solution = model.solve_truncated(lit, 400 if model.is_banded(lit) else 70)
    column = solution.matrix[:, solution.channels.index(Channel(face, 0))]
    return {channel[:2]: s for channel, s in zip(solution.channels, column, strict=True)}
