"""The errors of fabrication: their sizes, seeded draws of them, and the model that a draw makes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from pipeline.spec import Spec, ToleranceSpec
from scattering.constants import RealArray

if TYPE_CHECKING:
    from pipeline.fabrication.metal_model import DrawnModel

SourceName = Literal["etch_bias", "permittivity", "thickness", "misregistration", "gap_noise"]

# Default standard deviations, as shares of the process's minimum gap.
DEFAULT_SHARES: dict[SourceName, float] = {"etch_bias": 0.02, "gap_noise": 0.01, "misregistration": 0.25}
# A board is etched more roughly than a wafer: a shop's usual ±20 %, taken as three standard deviations.
_BOARD_GAP, _BOARD_ETCH_SHARE = 50e-6, 0.2 / 3


@dataclass(frozen=True)
class Source:
    """One kind of error: some entries of a draw, independent and normal, with one standard deviation."""

    name: SourceName
    sigma: float  # m, or relative for permittivity and thickness
    assumed: bool  # the config left it to the default
    entries: range

    @property
    def is_length(self) -> bool:
        return self.name not in ("permittivity", "thickness")

    @property
    def is_scalar(self) -> bool:
        return self.name not in ("misregistration", "gap_noise")


@dataclass(frozen=True)
class ProcessErrors:
    """A draw is a vector in standard deviations: first the errors common to all subcells, then gap noise."""

    sources: tuple[Source, ...]
    subcells: tuple[int, ...]  # of each sheet

    @classmethod
    def of(cls, spec: Spec, subcells: tuple[int, ...]) -> "ProcessErrors":
        smallest = _smallest_gap(spec)
        counts: dict[SourceName, int] = {
            "etch_bias": 1,
            "permittivity": int(bool(spec.slabs)),
            "thickness": int(bool(spec.slabs)),
            "misregistration": 2 * (len(subcells) - 1),
            "gap_noise": sum(subcells),
        }
        shares = DEFAULT_SHARES.copy()
        if spec.process and smallest >= _BOARD_GAP:
            shares["etch_bias"] = _BOARD_ETCH_SHARE
        sources, start = [], 0
        for name, count in counts.items():
            given = getattr(spec.tolerance, name)
            sigma = shares[name] * smallest if given is None else given
            if sigma > 0 and count:
                assumed = given == getattr(ToleranceSpec(), name)
                sources.append(Source(name, sigma, assumed, range(start, start + count)))
                start += count
        return cls(tuple(sources), subcells)

    @property
    def size(self) -> int:
        return sum(len(source.entries) for source in self.sources)

    @property
    def common_size(self) -> int:
        return sum(len(source.entries) for source in self.sources if source.name != "gap_noise")

    @property
    def gap_noise(self) -> float:
        return next((source.sigma for source in self.sources if source.name == "gap_noise"), 0.0)

    def draw(self, seed: int, samples: int) -> RealArray:
        """(sample, entry). The first samples are the same however many follow."""
        return np.random.default_rng(seed).standard_normal((samples, self.size))

    def applied(self, model: "DrawnModel", draw: RealArray) -> "DrawnModel":
        errors = {source.name: source.sigma * draw[source.entries] for source in self.sources}
        noise, shifts = errors.get("gap_noise"), errors.get("misregistration")
        return model.perturbed(
            etch_bias=float(errors.get("etch_bias", [0])[0]),
            permittivity=float(errors.get("permittivity", [0])[0]),
            thickness=float(errors.get("thickness", [0])[0]),
            gap_errors=None if noise is None else np.split(noise, np.cumsum(self.subcells)[:-1]),
            shifts=None if shifts is None else np.vstack([np.zeros(2), shifts.reshape(-1, 2)]),
        )


def _smallest_gap(spec: Spec) -> float:
    """The process's minimum gap; without a process, the smallest gap that is given."""
    if spec.process:
        return spec.process.min_gap
    return min((gap for sheet in spec.sheets for gap in sheet.gaps or () if gap > 0), default=0.0)
