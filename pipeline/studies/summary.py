"""The studies in brief: their entry in result.json, and their warnings."""

from typing import TYPE_CHECKING, Any

import numpy as np

from metasurface_io.units import format_length
from pipeline.fabrication.process_errors import Source, SourceName
from pipeline.studies.bandwidth import Band, Bandwidth
from pipeline.studies.network import MOST_PORTS, Network
from pipeline.studies.sweeps import Sweep
from pipeline.studies.tolerance import GOOD_YIELD, Tolerance

if TYPE_CHECKING:
    from pipeline.studies.studies import Studies

LOW_YIELD = 0.8
_LARGE_BASIS_OFFSET = 0.03

SOURCE_WORDS: dict[SourceName, str] = {
    "etch_bias": "etch bias",
    "permittivity": "permittivity",
    "thickness": "slab thickness",
    "misregistration": "misregistration",
    "gap_noise": "gap noise",
}


def summarise(studies: "Studies") -> dict[str, Any]:
    sample = studies.sample
    return {
        "model": studies.best.name,
        "basis_offset": studies.basis_offset if studies.solvable else None,
        "frequency_sweep": studies.frequency and _sweep(studies.frequency, "hz"),
        "angle_sweep": studies.angle and _sweep(studies.angle, "deg"),
        "network": studies.network and _network(studies.network),
        "tolerance": studies.tolerance and _tolerance(studies.tolerance),
        "sample": sample and {"length_m": sample.length, "area_m2": sample.area},
    }


def warnings_of(studies: "Studies") -> tuple[str, ...]:
    if not studies.solvable:
        return (f"The {studies.best.name} model is too far from converged for sweeps, fields or yield.",)
    warnings = []
    if unconverged := sum(sweep.unconverged for sweep in (studies.frequency, studies.angle) if sweep):
        warnings.append(f"{unconverged} points of the sweeps did not converge; they are marked, not plotted.")
    if studies.basis_offset > _LARGE_BASIS_OFFSET:
        warnings.append(
            f"The sweeps use a quick basis, which is {studies.basis_offset:.2g} in S off the fine one for "
            "this design. Take their shape, not their digits."
        )
    if studies.network is None:
        warnings.append(f"The device has over {MOST_PORTS} ports, so no Touchstone file was written.")
    if tolerance := studies.tolerance:
        if tolerance.method == "unverified":
            warnings.append(
                "The yield is a rough estimate, as real solves showed its response surface to be rough; its "
                "interval is widened for that. tolerance.solve_all = true solves every sample."
            )
        if studies.best.met and tolerance.fraction < LOW_YIELD:
            warnings.append(f"{yield_sentence(tolerance)} {' '.join(yield_remedies(tolerance))}".strip())
    return tuple(warnings)


def yield_sentence(tolerance: Tolerance) -> str:
    low, high = tolerance.interval
    assumed = "assumed" if any(source.assumed for source in tolerance.sources) else "given"
    return (
        f"With the {assumed} process errors, {100 * tolerance.fraction:.0f} % of samples stay within accept "
        f"(95 % interval: {100 * low:.0f} to {100 * high:.0f} %)."
    )


def yield_remedies(tolerance: Tolerance) -> list[str]:
    """What would raise the yield: the worst error, a tighter process, or a wider `accept`."""
    source = max(tolerance.sources, key=tolerance.weight)
    remedies = [f"The error that counts most is {SOURCE_WORDS[source.name]} (σ = {format_sigma(source)})."]
    ways = []
    if (scale := tolerance.scale_for_good_yield) and scale < 1:
        ways.append(f"every error cut to {100 * scale:.0f} % of its size")
    if wider := tolerance.accept_for_good_yield():
        ways.append(" and ".join(f"accept.{key} = {rounded_up(value):g}" for key, value in wider.items()))
    if ways:
        remedies.append(f"A yield of {100 * GOOD_YIELD:.0f} % takes {', or '.join(ways)}.")
    return remedies


def format_sigma(source: Source) -> str:
    return format_length(float(f"{source.sigma:.3g}")) if source.is_length else f"{100 * source.sigma:.3g} %"


def rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / unit) * unit:.2g}")


def _sweep(sweep: Sweep, unit: str) -> dict[str, Any]:
    return {
        f"from_{unit}": float(sweep.grid[0]),
        f"to_{unit}": float(sweep.grid[-1]),
        "points": len(sweep.grid),
        "interpolated": sweep.interpolated,
        "unconverged": sweep.unconverged,
        "bandwidths": [_bandwidth(bandwidth, unit) for bandwidth in sweep.bandwidths],
    }


def _bandwidth(bandwidth: Bandwidth, unit: str) -> dict[str, Any]:
    band: Band | None = bandwidth.band
    return {
        "target": bandwidth.target.key,
        "polarization": bandwidth.target.polarization,
        "criterion": bandwidth.criterion,
        f"from_{unit}": band and band.low.position,
        f"to_{unit}": band and band.high.position,
        "reaches_end_of_sweep": band and band.open_ended,
        "edges_resolved": band and not band.doubtful_edges,
    }


def _network(network: Network) -> dict[str, Any]:
    port_set = network.port_set
    return {
        "file": network.file_name,
        "ports": [
            {
                "polarization": port.polarization,
                "face": port.face,
                "incidence_deg": port.incidence(port_set.frequency),
            }
            for port in port_set.ports
        ],
        "from_hz": float(network.frequencies[0]),
        "to_hz": float(network.frequencies[-1]),
        "points": len(network.frequencies),
        "interpolated": network.interpolated,
        "pinned": network.pinned,
        "converged": all(network.converged),
        "asymmetry": network.asymmetry,
        "unitarity_error": network.unitarity_error,
    }


def _tolerance(tolerance: Tolerance) -> dict[str, Any]:
    return {
        "yield": tolerance.fraction,
        "interval": list(tolerance.interval),
        "samples": tolerance.samples,
        "method": tolerance.method,
        "surface_error": tolerance.surface_error,
        "sigma": {source.name + "_m" * source.is_length: source.sigma for source in tolerance.sources},
        "sensitivities": [
            {
                "target": demand.outcome.target.key,
                "polarization": demand.outcome.target.polarization,
                "quantity": demand.outcome.quantity,
                "yield": tolerance.passing([demand]),
                "rms": {name: item.rms for name, item in found.items()},
                "slope": {name: item.slope for name, item in found.items() if item.slope is not None},
            }
            for demand, found in zip(tolerance.demands, tolerance.sensitivities, strict=True)
        ],
    }
