"""From a tidy table of exports to the sheet admittance of each size."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from layouts.cell import AtomKind
from meta_atom_lut.calibration import variations
from meta_atom_lut.calibration.channels import SHEET_TRACES, Channels, assign_roles, largest_transmission
from meta_atom_lut.calibration.extraction import (
    ENTRIES,
    Fixture,
    at_design_frequency,
    scale_permittivity,
    sheet_admittances,
)
from meta_atom_lut.calibration.kinds import split_by_kind
from meta_atom_lut.calibration.measurement import ExportOptions, Measurement
from meta_atom_lut.calibration.model_curve import ModelCurve
from meta_atom_lut.calibration.points import (
    Points,
    add_frequencies,
    bracketing_points,
    narrow_to_design_frequency,
)
from meta_atom_lut.calibration.references import fixture_of
from meta_atom_lut.calibration.screening import Screen
from meta_atom_lut.calibration.sizes import add_sizes
from meta_atom_lut.calibration.sweep import SIZE, Sweep
from meta_atom_lut.table import TableSetup
from metasurface_io.errors import InputError
from metasurface_io.units import format_length
from scattering.constants import ComplexArray

_SCREENED_SIZES = 40
_FAINT = 0.2  # an atom's effect on S
_MOST_GAIN = 1.3  # measured |S| reaches 1.1


def measure(
    exports: pd.DataFrame, setup: TableSetup, options: ExportOptions | None = None
) -> tuple[Measurement, ...]:
    """The sheet admittances in a table from `read_exports`: one Measurement for each kind of atom in it.

    Raises InputError, naming the likely cause, unless they are one sweep that can be the atom's.
    """
    whole = Sweep(exports, options or ExportOptions())
    variations.apply_selection(whole)
    with np.errstate(all="ignore"):  # missing and absurd values become NaN or inf, and are refused by name
        return tuple(_measure_kind(sweep, kind, setup) for kind, sweep in split_by_kind(whole, setup).items())


def _measure_kind(sweep: Sweep, kind: AtomKind, setup: TableSetup) -> Measurement:
    all_traces = sweep.table
    channels = assign_roles(sweep, setup.stack.grounded)
    add_frequencies(sweep, setup.frequency)
    incidence = variations.stated_incidence(sweep)
    add_sizes(sweep, kind, setup)
    if setup.stack.grounded and (leak := largest_transmission(all_traces)) and leak[1] > 0.1:
        raise sweep.refusal(
            leak[0], f"the sample transmits (|S| is {leak[1]:.2f}), but the config's stack has a ground"
        )
    variations.keep_last_mesh_pass(sweep)
    narrow_to_design_frequency(sweep, setup.frequency)
    variations.refuse_second_variable(sweep)
    curve = ModelCurve(setup, kind)
    _drop_oversized(sweep, curve)

    if len(channels.waves) == 1:
        return _measure_wave(sweep, channels, next(iter(channels.waves)), curve, incidence)[1]
    ask = sweep.refusal(
        "--trace", f"there are several modes; choose one of {' or '.join(channels.waves.values())}"
    )
    if not channels.is_whole_matrix:
        raise ask
    # The user had no say in which modes the file holds, so take the one that the atom acts on.
    found, refusals = [], []
    for wave, trace in channels.waves.items():
        own = replace(sweep, warnings=[*sweep.warnings])
        own.warn(f"of {len(channels.waves)} modes, that of {trace} behaves as a {kind} and is used (--trace)")
        try:
            found.append(_measure_wave(own, channels, wave, curve, incidence))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    found.sort(key=lambda item: item[0])
    best = found[0][1].admittances
    for misfit, other in found[1:]:
        is_same = best.shape == other.admittances.shape and np.allclose(
            other.admittances, best, rtol=1e-3, atol=0
        )
        if not is_same and misfit < max(3 * found[0][0], 0.05):
            raise ask
    return found[0][1]


def _drop_oversized(sweep: Sweep, curve: ModelCurve) -> None:
    oversized = sweep.table[SIZE] > curve.sizes[-1] * (1 + 1e-9)
    limit = f"the largest {curve.kind} in this cell's table, {format_length(curve.sizes[-1])}"
    if sweep.table[SIZE][~oversized].nunique() < 2:
        raise sweep.refusal(None, f"a calibration needs values for at least two sizes up to {limit}")
    if oversized.any():
        sweep.warn(f"{sweep.table[SIZE][oversized].nunique()} sizes beyond {limit}, are left out")
        sweep.table = sweep.table[~oversized]


def _measure_wave(
    sweep: Sweep, channels: Channels, wave: str, curve: ModelCurve, incidence: float | None
) -> tuple[float, Measurement]:
    """The misfit to the model, and the measurement."""
    setup, trace, has_ports = curve.setup, channels.waves[wave], wave not in SHEET_TRACES
    points = bracketing_points(sweep, channels.roles, wave, setup.frequency)
    if len(points.sizes) < 2:
        raise sweep.refusal(trace, "a calibration needs values for at least two sizes")
    fixture = fixture_of(sweep, points, setup, incidence)
    if channels.preferred:
        fixture = replace(fixture, entries=(channels.preferred[1:],))

    def extract(points: Points, fixture: Fixture) -> ComplexArray:
        if has_ports:
            return sheet_admittances(points, setup, fixture, passive=True).admittances
        values = points.values[..., 0, 0].conj() if fixture.conjugate else points.values[..., 0, 0]
        return at_design_frequency(values if wave == "Y" else 1 / values, points.frequencies, setup.frequency)

    if has_ports:
        _check_magnitudes(sweep, trace, points, setup, fixture)
        points = _without_drowned(sweep, points, curve, fixture)
    elif any(fixture.offsets) or sweep.options.reference:
        sweep.warn("these data are the sheet's own values, so --offset and --reference do nothing")
    few = points[:: math.ceil(len(points.sizes) / _SCREENED_SIZES)]
    screen = Screen(curve, few.sizes, fixture.incidence)
    stated = replace(sweep.options, incidence=incidence)
    verdict = screen.judge(lambda other: extract(few, other), fixture, stated, has_ports)
    if verdict.refusal:
        raise sweep.refusal(trace, verdict.refusal)
    if verdict.warning:
        sweep.warn(verdict.warning)
    measurement = Measurement(
        curve.kind, points.sizes, extract(points, fixture), fixture.incidence, sweep.describe_files()
    )
    if has_ports:
        _compare_entries(sweep, points, setup, fixture)
        measurement = _with_sensitivities(measurement, points, setup, fixture)
    return verdict.misfit, replace(measurement, warnings=tuple(sweep.warnings))


def _check_magnitudes(sweep: Sweep, trace: str, points: Points, setup: TableSetup, fixture: Fixture) -> None:
    largest = np.nanmax(np.abs(points.values))
    if not largest <= _MOST_GAIN:
        cause = f"|S| reaches {largest:.3g}, which no passive sheet gives; check the columns' names and units"
        raise sweep.refusal(trace, cause)
    if np.isnan(sheet_admittances(points, setup, fixture).magnitudes).any():
        cause = (
            "some sizes lack this trace, or what it takes to undo a renormalisation: the reflections on both "
            "sides of a transmissive stack, and its transmission. See --reference and --trace"
        )
        raise sweep.refusal(trace, cause)
    if largest > 1.002:
        sweep.warn(
            f"|S| reaches {largest:.3f}; the excess over 1 is taken as noise, and the table stays passive"
        )


def _without_drowned(sweep: Sweep, points: Points, curve: ModelCurve, fixture: Fixture) -> Points:
    """The widest gaps reflect almost as the bare stack does, so noise alone can make them inductive."""
    found = sheet_admittances(points, curve.setup, fixture)
    expected = curve.admittance(curve.nominal(points.sizes))
    is_faint = np.maximum(np.abs(expected), np.abs(found.admittances)) < _FAINT * found.noise_gain
    drowned = is_faint & (np.abs(np.angle(found.admittances / expected)) > math.pi / 4)
    if not 0 < drowned.sum() <= len(drowned) / 3:
        return points
    sizes = ", ".join(map(format_length, points.sizes[drowned][:6]))
    sweep.warn(f"at {sizes} the atom changes S less than the data's errors do, so that is left out")
    return points[~drowned]


def _compare_entries(sweep: Sweep, points: Points, setup: TableSetup, fixture: Fixture) -> None:
    if not setup.stack.grounded and len(fixture.entries) > 1:
        reflected, transmitted = (
            sheet_admittances(points, setup, replace(fixture, entries=entries)).admittances
            for entries in (ENTRIES[:1], ENTRIES[1:3])
        )
        if (difference := np.median(np.abs(transmitted / reflected - 1))) > 0.05:
            sweep.warn(
                f"reflection and transmission disagree on the admittance by {difference:.0%}, and "
                "reflection is used; check the stack, --offset and --offset-below"
            )


def _with_sensitivities(
    measurement: Measurement, points: Points, setup: TableSetup, fixture: Fixture
) -> Measurement:
    step = 1e-4
    raw = sheet_admittances(points, setup, fixture)
    denser = sheet_admittances(points, scale_permittivity(setup, 1 + step), fixture)
    # The reactance is best read at |S| <= 1, but noise in the loss must keep both signs to average out.
    resistances = (1 / raw.admittances).real
    if np.median(resistances * np.abs(raw.admittances)) < 0:  # no average of these is a loss
        resistances = np.zeros(len(resistances))
    impedances: ComplexArray = resistances + 1j * (1 / measurement.admittances).imag
    slope = (denser.admittances - raw.admittances) / step
    return replace(
        measurement, admittances=1 / impedances, noise_gain=raw.noise_gain, permittivity_slope=slope
    )
