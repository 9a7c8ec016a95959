"""What screening found, in words."""

import math
from collections.abc import Sequence

from layouts.atoms import KINDS
from meta_atom_lut.calibration.extraction import Fixture
from meta_atom_lut.calibration.model_curve import ModelCurve
from meta_atom_lut.calibration.screening import Symptom
from meta_atom_lut.calibration.slips import Screening, Slip, SlipCode, offset_repeat
from metasurface_io.units import format_length


def describe_symptom(symptom: Symptom, curve: ModelCurve) -> str:
    place = "" if math.isnan(symptom.size) else f" at {format_length(symptom.size)}"
    sign = "negative" if curve.sign > 0 else f"positive, though a {curve.kind} is inductive,"
    quantity = "capacitance" if curve.sign > 0 else "inductance"
    trend = "falls" if KINDS[curve.kind].susceptance_rises else "grows"
    factor = f"the capacitance comes out {symptom.ratio:.3g} times our model's"
    return {
        "singular": f"the capacitance comes out zero or infinite{place}",
        "sign": f"the capacitance comes out {sign}{place}",
        "trend": f"the {quantity} {trend} with the {curve.size.label.lower()}",
        "flat": f"the capacitance hardly changes with the {curve.kind}'s size",
        "factor": factor,
        "loss": f"{factor}, with far more loss",
        "gain": "the sheet comes out with gain (a negative conductance)",
        "shape": f"the data don't follow the curve of a {curve.kind}: {factor}{place}",
    }[symptom.code]


def describe_slips(screening: Screening, curve: ModelCurve, stated: Fixture) -> str:
    """For a screening that has slips: what is wrong, and the options that mend it."""
    likely = "most likely" if screening.is_refused else "perhaps"
    advice = ". Or else: ".join(_advice(slip, stated, curve, likely) for slip in screening.slips)
    if screening.symptom:
        return f"{describe_symptom(screening.symptom, curve)}. {advice}"
    message = (
        f"the capacitance is {screening.misfit:.0%} off our model's curve. {advice}. "
        "A stack that is not the config's looks much the same"
    )
    override = '. If the data are right as they are, say so with --offset "0 mm"'
    return message + (override if screening.is_refused else "")


def describe_unexplained(
    symptom: Symptom, curve: ModelCurve, has_ports: bool, other_kinds: Sequence[str]
) -> str:
    """Names what was tried in vain, and what the program can't try."""
    tried = "offset, angle, reference impedance or time convention" if has_ports else "time convention"
    atoms = f", nor does --atom {' or '.join(other_kinds)}" if other_kinds else ""
    causes = ["a stack or cell that is not the config's", "a variable that is not the size"]
    if symptom.code == "flat":
        causes.insert(0, "the mode with E along the gap")
    elif symptom.code in ("shape", "trend"):
        causes.insert(0, "rows of several atoms with no column `atom` to tell them apart")
        causes.append("a patch whose width changes with its length")
    elif not has_ports:
        causes.insert(0, "a column without its unit (as in capacitance_ff or Y_im_mS)")
    return (
        f"{describe_symptom(symptom, curve)}. No other {tried} explains that{atoms}. "
        f"Look for {'; '.join(causes[:-1])}; or {causes[-1]}"
    )


def _advice(slip: Slip, stated: Fixture, curve: ModelCurve, likely: str) -> str:
    found = slip.fixture
    millimetres = f"{found.offsets[0] * 1e3 + 0:g} mm"
    repeat = offset_repeat(curve.setup.frequency, found)
    state, option = ("renormalised", '"50 ohm"') if found.reference == 50 else ("not renormalised", "wave")
    sentences: dict[SlipCode, str] = {
        "conjugate": f"The data {likely} have the other time convention: "
        f"{'add' if found.conjugate else 'drop'} --conjugate",
        "reference": f"The data are {likely} {state}: give the reference impedance, --reference {option}",
        "upside down": f"The first port is {likely} under the stack: name the other with --top-port",
        "offset": f"The port is {likely} away from the sheet, by about {millimetres} of air "
        f"(give or take whole multiples of {repeat * 1e3:.4g} mm): "
        f'give the true distance, as in --offset "{millimetres}"',
        "incidence": f"The wave {likely} came in at about {found.incidence:g}°, not {stated.incidence:g}°: "
        f"give the true angle, as in --incidence {found.incidence:g}",
    }
    return ". ".join(sentences[code] for code in slip.codes)
