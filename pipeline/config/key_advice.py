"""From an unknown key to the one that was meant: by the field's usual names, by its place, or by spelling."""

import re
from collections.abc import Mapping, Sequence

from pipeline.config import fields

# What data sheets, simulators and papers call each key, without case, hyphens or underscores. A name may
# stand under several keys: the table that it is found in decides, and then this order.
_USUAL_NAMES = {
    "permittivity": "eps epsr er dk epsilon epsilonr εr ε relativepermittivity dielectricconstant relperm",
    "loss_tangent": "tand tandelta tanδ df tgd tan losstan dissipationfactor loss lossfactor",
    "thickness": "h t d thick height depth substrateheight substratethickness",
    "frequency": "f f0 fc freq freqs frequencies centrefrequency centerfrequency designfrequency band",
    "polarization": "pol polarisation polar mode",
    "period": "p d px pitch periodx periodz periodicity lattice latticeconstant supercell",
    "incidence": "theta thetai thetainc θ angle angles aoi inc incident incidentangle angleofincidence",
    "incidences": "theta thetai thetas θ angle angles aoi incidence incidentangle incidentangles",
    "angle": "theta θ incidence",
    "outgoing": "thetar thetaout thetao out reflected reflectionangle outgoingangle",
    "azimuth": "phi φ phiinc",
    "order": "n m harmonic diffractionorder floquetorder mode",
    "power": "efficiency eff eta reflectance reflectivity transmittance",
    "phase": "phi φ arg phaseshift",
    "absorption": "absorptance absorbance absorptivity absorbed a",
    "magnitude": "mag amplitude abs",
    "kind": "type",
    "stack": "layer layers stackup substrate dielectric sheet sheets ground",
    "target": "goal goals objective objectives",
    "process": "fab fabrication rules drc technology",
    "tolerance": "montecarlo mc",
    "harmonics": "m n orders fourierorders terms",
    "count": "n k number subcells cells ncells numcells elements",
    "height": "h p py periody pitchy cellheight",
    "min_gap": "gap space spacing clearance minspace minspacing minclearance minfeature",
    "min_width": "width trace line linewidth tracewidth mintrace minline minlinewidth mintracewidth",
    "grid": "dbu resolution snap",
    "metal_thickness": "t thickness copperthickness cuthickness tmetal foil",
    "sheet_resistance": "rs rsh rsheet rsq resistance surfaceresistance ohmspersquare",
    "conductivity": "sigma σ kappa cond",
    "metal": "material conductor",
    "roughness": "rq rms rrms surfaceroughness",
    "layout": "file path gds gdsfile dxf oas oasis geometry",
    "cell": "cellname topcell top structure",
    "inverted": "invert inverse negative complementary tone",
    "table": "lut lookuptable",
    "points": "n npoints numpoints npts steps samples",
    "samples": "n runs trials nsamples",
    "etch_bias": "etch overetch undercut",
    "from": "start min low begin",
    "to": "stop end max high",
    "min": "from low minimum",
    "max": "to high maximum",
}
_UNIT_SUFFIX = re.compile(r"(?i)[_ -](?:[kmgt]?hz|[nuµμmc]m|mil|deg|ohms?)$")


def advice_on_key(key: str, known: Sequence[str], homes: Mapping[str, Sequence[str]]) -> str:
    """`known` are the keys of the table that it stands in, and `homes` those of each place in the file."""
    meant = _meanings(key, [*known, *(name for names in homes.values() for name in names)])
    if name := next((name for name in meant if name in known), None) or fields.nearest(
        key, known, cutoff=0.85
    ):
        return f'did you mean "{name}"?'
    if home := next((home for home, names in homes.items() if key in names), None):
        return f"it belongs {home}"
    for name in meant:
        if home := next((home for home, names in homes.items() if name in names), None):
            return f'did you mean "{name}"? It belongs {home}'
    if close := fields.nearest(key, known):
        return f'did you mean "{close}"?'
    return f'the nearest is "{fields.nearest(key, known, cutoff=0)}", of {", ".join(known)}'


def _meanings(key: str, keys: Sequence[str]) -> list[str]:
    folded = _fold(_UNIT_SUFFIX.sub("", key))
    respelt = [name for name in keys if _fold(name) == folded]
    return respelt + [name for name, usual in _USUAL_NAMES.items() if folded in usual.split()]


def _fold(key: str) -> str:
    return re.sub(r"[\W_]", "", key.casefold())
