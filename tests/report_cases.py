"""Small configs for the tests of the studies and the report, and their evaluation."""

import cmath
import math

from pipeline.config import load
from pipeline.context import Context
from pipeline.stages.reanalyze import given_design, reanalyze

SLAB = {"kind": "dielectric", "permittivity": 4.2, "thickness": "0.215 mm"}
GROUND = {"kind": "ground"}


def sheet(mean=0.00615, ripple=0.002, conductance=0.0):
    """A cosine, shifted so that it is not even."""
    rows = [[-1, 0.3 * ripple, ripple], [0, conductance, mean], [1, -0.3 * ripple, ripple]]
    return {"kind": "sheet", "coefficients": rows}


def config(**changes):
    """A three-port reflector, unless changed."""
    return {
        "frequency": "75 GHz",
        "period": {"incidence": 45, "outgoing": -45, "order": -1},
        "stack": [sheet(), SLAB, GROUND],
        "incidences": [45, 0],
    } | changes


def patches(sheets=1, **changes):
    """Four patches on each sheet, given as metal."""
    gaps = {"kind": "sheet", "gaps": ["20 um", "60 um", "150 um", "40 um"]}
    return (
        config(
            period="1.2 mm",
            stack=[*[gaps, SLAB] * sheets, GROUND],
            incidences=[20],
            cells={"height": "300 um", "isolation": "40 um"},
        )
        | changes
    )


def evaluation_of(table):
    spec = load(table)
    return reanalyze(spec, given_design(spec), Context())


def aimed(table, incidence, order, **more):
    """The config with a target that its sheets meet exactly."""

    responses = evaluation_of(table | {"incidences": [incidence]}).analyses[-1].responses
    (s,) = (item.s for item in responses if (item.side, item.order) == ("reflected", order))
    target = {
        "incidence": incidence,
        "order": order,
        "power": min(1.0, abs(s) ** 2),
        "phase": math.degrees(cmath.phase(s)),
    }
    return table | {"target": [target], **more}
