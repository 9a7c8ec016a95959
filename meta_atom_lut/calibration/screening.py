"""Whether extracted admittances can be the atom's, and if not, which slip would explain them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meta_atom_lut.calibration.extraction import Fixture
from meta_atom_lut.calibration.measurement import ExportOptions
from meta_atom_lut.calibration.model_curve import ModelCurve, level
from metasurface_io.units import format_length
from scattering.constants import SPEED_OF_LIGHT, ComplexArray, RealArray

_MOST_FACTOR = 4.0  # between the data and the model
_WEAK = 0.1  # of the largest admittance
_EXPLAINED = 0.1  # the misfit under which a slip is named
_SUSPECT, _WRONG = 0.015, 0.06  # misfits at which a far better fixture is a warning, and a refusal
_CONVINCING = 6  # how many times better it must be for the refusal


class Verdict(NamedTuple):
    misfit: float
    refusal: str | None = None
    warning: str | None = None


class Screen:
    """Compares admittances with the model's for the same sizes."""

    def __init__(self, curve: ModelCurve, sizes: RealArray, incidence: float = 0.0) -> None:
        self.curve, self.sizes = curve, sizes
        self.levels = curve.nominal(sizes) + curve.change(sizes, incidence=incidence)
        self.expected = curve.admittance(self.levels)
        # A common factor and an etch bias are what honest data differ by.
        free = [np.ones(len(sizes))]
        if len(sizes) > 4 and curve.kind != "meander":
            free.append(np.gradient(self.levels.real, sizes))
        # A weak atom hardly shows in S, so its relative error says little.
        strength = np.abs(self.expected) / np.abs(self.expected).max()
        self._weights = (1 + _WEAK) * strength / (strength + _WEAK)
        self._free = np.linalg.qr(np.transpose(np.array(free) * self._weights))[0]

    def misfit(self, admittances: ComplexArray) -> float:
        """About the relative r.m.s. difference in shape."""
        ratio = self._weights * np.log(admittances / self.expected)
        shape = ratio - self._free @ (self._free.T @ ratio.real)
        value = np.sqrt(np.mean(np.abs(shape) ** 2)) + 0.1 * abs(ratio.real.mean())
        return float(value) if np.isfinite(value) else math.inf

    def symptom(self, admittances: ComplexArray) -> str | None:
        """What makes these admittances impossible for the atom, if anything."""
        kind, sizes = self.curve.kind, self.sizes
        for size in sizes[~np.isfinite(admittances) | (admittances.imag == 0)][:1]:
            return f"the capacitance comes out zero or infinite at {format_length(size)}"
        if (wrong := admittances.imag * self.curve.sign < 0).any():
            sign = "positive, though a strip is inductive," if kind == "strip" else "negative"
            return f"the capacitance comes out {sign} at {format_length(sizes[wrong][0])}"
        levels, model = level(admittances), self.levels.real - self.levels.real.mean()
        slope = levels.real @ model / (model @ model) if np.ptp(model) > 0.05 else 1.0
        if slope < -0.05:
            trends = {
                "gap": "capacitance grows with the gap",
                "strip": "inductance grows with the strip's width",
            }
            return f"the {trends.get(kind, 'capacitance falls as the meander grows')}"
        if slope < 0.15:
            return f"the capacitance hardly changes with the {kind}'s size"
        factor = math.exp(np.clip(np.median(levels.real - self.levels.real), -99, 99))
        if not 1 / _MOST_FACTOR < factor < _MOST_FACTOR:
            return f"the capacitance comes out {factor:.3g} times our model's"
        if not 0.5 < factor < 2 and np.median(levels.imag - self.levels.imag) > 0.2:
            return f"the capacitance comes out {factor:.3g} times our model's, with far more loss"
        if np.median(levels.imag) < -0.15:
            return "the sheet comes out with gain (a negative conductance)"
        return None

    def judge(
        self,
        extract: Callable[[Fixture], ComplexArray],
        fixture: Fixture,
        options: ExportOptions,
        has_ports: bool,
    ) -> Verdict:
        admittances = extract(fixture)
        symptom, misfit = self.symptom(admittances), self.misfit(admittances)
        if symptom is None and (misfit < _SUSPECT or len(self.sizes) < 4):
            return Verdict(misfit)
        slips = self._slips(extract, fixture) if has_ports else [self._conjugated(fixture)]
        explanation, best = None, min(_EXPLAINED, math.inf if symptom else misfit / 3)
        for other, advice in slips:
            if (other_misfit := self._possible_misfit(extract(other))) < best:
                # Simpler slips come first, and a later one must do clearly better.
                explanation, best = advice, other_misfit / 2
        if has_ports and options.incidence is None:
            angle, angle_misfit = self._best_angle(extract, fixture)
            advice = f"came in at about {angle:g}°, not {fixture.incidence:g}°: give the angle as --incidence"
            if angle_misfit < best * (4 if explanation and '--offset "-' in explanation else 1):
                explanation, best = f"The wave most likely {advice}", angle_misfit / 2
            elif explanation and angle_misfit < min(6 * best, misfit / 3):
                explanation += f". Or else the wave {advice}"
        if symptom:
            if explanation and "grows" in symptom:
                explanation += ". Or else the data are for another atom (--atom)"
            return Verdict(math.inf, f"{symptom}. {explanation or self._possible_causes(symptom, has_ports)}")
        if explanation is None:
            return Verdict(misfit)
        message = f"the capacitance is {misfit:.0%} off our model's curve. {explanation}"
        if has_ports:
            message += ". A stack that is not the config's looks much the same"
        if misfit > max(_WRONG, 2 * best * _CONVINCING) and options.offset is None and has_ports:
            return Verdict(
                misfit, f'{message}. If the data are right as they are, say so with --offset "0 mm"'
            )
        return Verdict(misfit, warning=message.replace("most likely", "perhaps"))

    def _possible_misfit(self, admittances: ComplexArray) -> float:
        return math.inf if self.symptom(admittances) else self.misfit(admittances)

    def _best_angle(
        self, extract: Callable[[Fixture], ComplexArray], fixture: Fixture
    ) -> tuple[float, float]:
        """The incidence that fits best, and its misfit."""
        angles = [angle for angle in range(0, 81, 5) if abs(angle - fixture.incidence) >= 5]
        misfits = [self._possible_misfit(extract(replace(fixture, incidence=angle))) for angle in angles]
        return angles[int(np.argmin(misfits))], min(misfits)

    @staticmethod
    def _conjugated(fixture: Fixture) -> tuple[Fixture, str]:
        mend = "drop" if fixture.conjugate else "add"
        advice = f"The data most likely have the other time convention: {mend} --conjugate"
        return replace(fixture, conjugate=not fixture.conjugate), advice

    def _slips(
        self, extract: Callable[[Fixture], ComplexArray], fixture: Fixture
    ) -> Iterator[tuple[Fixture, str]]:
        """The fixtures that the data may really have had, each with what to tell the user."""
        slips = [self._conjugated(fixture)]
        for ohms, said, option in (
            (math.nan, "not renormalised", "wave"),
            (50.0, "renormalised", '"50 ohm"'),
        ):
            advice = f"The data are most likely {said}: give the reference impedance, --reference {option}"
            slips.append((replace(fixture, reference=ohms), advice))
        if not self.curve.setup.stack.grounded:
            advice = "The first port is most likely under the stack: name the other with --top-port"
            slips.append((replace(fixture, upside_down=True), advice))
        yield from slips
        for other, advice in [(fixture, ""), *slips[:3]]:
            offset, repeat = self._best_offset(extract, other)
            millimetres = (
                f"{round(offset * 1e3, 2 - round(math.log10(repeat * 1e3)) + (offset < 0.1 * repeat)):g}"
            )
            where = (
                f"most likely away from the sheet, by about {millimetres} mm of air (give or take whole "
                f"multiples of {repeat * 1e3:.4g} mm): give the true distance, "
                f'as in --offset "{millimetres} mm"'
            )
            yield (
                replace(other, offsets=(offset, offset)),
                f"{advice}. The port is also {where}" if advice else f"The port is {where}",
            )

    def _best_offset(
        self, extract: Callable[[Fixture], ComplexArray], fixture: Fixture
    ) -> tuple[float, float]:
        """The offset that fits best, and the half wavelength after which offsets repeat."""
        repeat = 0.5 * SPEED_OF_LIGHT / self.curve.setup.frequency / math.cos(math.radians(fixture.incidence))
        best, step = 0.5 * repeat, repeat / 60
        for reach in (30, 6, 6):
            trials = (best + step * np.arange(-reach, reach + 1)).tolist()
            best = min(
                trials, key=lambda offset: self.misfit(extract(replace(fixture, offsets=(offset, offset))))
            )
            step /= 6
        lowest = (
            fixture.offsets[0] - 0.06 * repeat
        )  # a slightly shorter way is likelier than a much longer one
        return lowest + (best - lowest) % repeat, repeat

    def _possible_causes(self, symptom: str, has_ports: bool) -> str:
        causes = []
        if "grows" in symptom:
            other = "meander" if self.curve.kind == "gap" else "gap"
            causes.append(f"another atom (--atom {other}), or a variable that is not its size (--parameter)")
        elif "hardly" in symptom:
            causes.append(
                "the mode with E along the gap (--trace), or a variable that is not the size (--parameter)"
            )
        if has_ports:
            causes.append("a port away from the sheet (--offset), the other time convention (--conjugate)")
            causes.append(
                "another reference impedance (--reference), or a stack or cell that is not the config's"
            )
        else:
            causes.append("a column without its unit (name it as capacitance_ff or Y_im_mS), or another cell")
        return f"Possible causes: {', '.join(causes)}"
