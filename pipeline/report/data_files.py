"""The studies as files for other programs: CSV, and Touchstone. No user's text reaches a CSV file."""

import cmath
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from metasurface_io.files import write_atomically
from pipeline.studies.network import Network
from pipeline.studies.results import Studies
from pipeline.studies.sampling import TOLERANCE
from pipeline.studies.sweeps import Sweep
from pipeline.targets.solutions import Wave
from scattering.constants import SPEED_OF_LIGHT, ComplexArray

_WAVE_COLUMNS = "model,frequency_ghz,polarization,incidence_deg,lit_face"
_SWEEP_COLUMNS = (
    f"{_WAVE_COLUMNS},side,order,outgoing_deg,power,phase_deg,s_re,s_im,absorption,converged,interpolated"
)
_PATTERN_COLUMNS = f"{_WAVE_COLUMNS},side,outgoing_deg,rcs_dbsm,converged"
_PAIRS_PER_LINE = 4


def write_data_files(studies: Studies, folder: Path) -> None:
    files: dict[str, Iterable[str]] = {}
    for name, sweep in (("sweep_frequency.csv", studies.frequency), ("sweep_angle.csv", studies.angle)):
        if sweep:
            files[name] = _sweep_lines(sweep, studies)
    if any(view.pattern for view in studies.views):
        files["pattern.csv"] = _pattern_lines(studies)
    if studies.network:
        files[studies.network.file_name] = _touchstone_lines(studies.network, studies)
    for name, lines in files.items():
        write_atomically(folder / name, "\n".join(lines) + "\n")


def outgoing_angle(wave: Wave, order: int, period: float) -> float:
    sine = math.sin(math.radians(wave.incidence)) + order * SPEED_OF_LIGHT / (wave.frequency * period)
    return math.degrees(math.asin(max(-1.0, min(1.0, sine))))


def _wave_cells(wave: Wave, studies: Studies) -> str:
    frequency = f"{wave.frequency / 1e9:.12g}"
    return f"{studies.best.name},{frequency},{wave.polarization},{wave.incidence:z.10g},{wave.channel.face}"


def _sweep_lines(sweep: Sweep, studies: Studies) -> Iterator[str]:
    yield _SWEEP_COLUMNS
    for cut in sweep.cuts:
        for wave, column in zip(cut.waves, cut.columns, strict=True):
            start = _wave_cells(wave, studies)
            end = f"{1 - float(column.total_power):z.7f},{column.converged},{column.interpolated}".lower()
            for (side, order, *_), s in zip(column.outgoing, column.s.tolist(), strict=True):
                angle = outgoing_angle(wave, order, studies.findings.design.period)
                values = f"{abs(s) ** 2:.7g},{math.degrees(cmath.phase(s)):z.4f},{s.real:.7g},{s.imag:.7g}"
                yield f"{start},{side},{order},{angle:z.4f},{values},{end}"


def _pattern_lines(studies: Studies) -> Iterator[str]:
    yield _PATTERN_COLUMNS
    for view in studies.views:
        if view.pattern:
            start, end = _wave_cells(view.wave, studies), str(view.converged).lower()
            for side, decibels in view.pattern.decibels.items():
                for angle, level in zip(view.pattern.angles.tolist(), decibels.tolist(), strict=True):
                    yield f"{start},{side},{angle:z.4f},{level:z.2f},{end}"


def _touchstone_lines(network: Network, studies: Studies) -> Iterator[str]:
    """Version 1. Written here because scikit-rf takes longer to import than the report takes to make."""
    port_set = network.port_set
    design = f"{port_set.frequency / 1e9:.9g} GHz"
    # One line of ASCII, after words of our own, so that no reader takes the name for a keyword or for data.
    name = studies.findings.spec.name.encode("unicode_escape").decode("ascii")
    yield f"! Channel S-matrix of the design: {name}"
    yield f"! Solved on {studies.model_name}."
    if network.pinned:
        yield f"! One fixed correction makes it equal the verdict's fine basis at {design}."
    if network.interpolated:
        count = f"{network.interpolated} of the {len(network.frequencies)}"
        yield f"! {count} frequencies are a rational fit to the others, good to about {TOLERANCE:g}."
    yield "! Each port is a plane-wave direction, with waves normalised to power; R 50 is a formality."
    yield "! Time factor exp(+jwt). Phases are those of tangential E at z = 0 on the port's face."
    yield "! A wave comes in with the k_z below and leaves with -k_z. Over the band k_z stays, not the angle."
    for number, port in enumerate(port_set.ports, 1):
        direction = f"incidence {port.incidence(port_set.frequency):z.3f} deg at {design}"
        wavenumber = f"k_z = {port.wavenumber:.8g} rad/m"
        yield f"! Port[{number}] = {port.face} {port.polarization}, {direction}, {wavenumber}"
    low, high = port_set.cutoffs.low / 1e9, port_set.cutoffs.high / 1e9
    yield f"! These ports, and no others, are open from {low:.7g} to {high:.7g} GHz."
    yield "# GHz S RI R 50"
    for frequency, matrix, converged in zip(network.frequencies, network.s, network.converged, strict=True):
        if not converged:
            yield "! NOT CONVERGED at the next frequency"
        first, *rest = _matrix_lines(matrix)
        yield f"{frequency / 1e9:.13g} {first}"
        yield from (f"  {line}" for line in rest)


def _matrix_lines(matrix: ComplexArray) -> Iterator[str]:
    """Each row starts a line; but a two-port is one line, in the order 11, 21, 12, 22."""
    for row in [matrix.T.ravel().tolist()] if len(matrix) == 2 else matrix.tolist():
        for start in range(0, len(row), _PAIRS_PER_LINE):
            yield " ".join(f"{s.real: .9f} {s.imag: .9f}" for s in row[start : start + _PAIRS_PER_LINE])
