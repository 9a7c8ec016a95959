from dataclasses import replace

import numpy as np
import pytest
from report_cases import GROUND, SLAB, aimed, config, findings_of, sheet
from scipy.optimize import brentq

from pipeline.context import Context
from pipeline.spec import Span
from pipeline.studies.demands import demands_of
from pipeline.studies.effort import Effort
from pipeline.studies.studies import run_studies
from pipeline.studies.sweeps import sweep_angle, sweep_frequency
from pipeline.targets.judge import judge
from pipeline.targets.solutions import Solutions, Wave
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_wave_served_by_its_family_or_its_twin_equals_its_own_solve(polarization):
    stack = [sheet(conductance=0.001), SLAB, sheet(0.003, 0.001)]
    model = findings_of(config(stack=stack, period="1.7 lambda")).analyses[-1].model
    solves = []
    solutions = Solutions(lambda lit: solves.append(lit) or model.solve(lit), model.period)
    for sine in (0.2, -0.2, 0.2 - 1 / 1.7, 1 / 1.7 - 0.2):
        for from_below in (False, True):
            wave = Wave(75e9, polarization, np.degrees(np.arcsin(sine)), from_below)
            direct, column = model.solve(wave.illumination), solutions.column(wave)
            for (face, order, *_), s in zip(
                direct.channels, direct.matrix[:, direct.channels.index(wave.channel)], strict=True
            ):
                side = "reflected" if face == wave.channel.face else "transmitted"
                assert column.amplitude(side, order) == pytest.approx(s, abs=1e-6)
    assert len(solves) == 1


def test_a_salisbury_screen_has_the_bandwidth_of_its_formula():
    """Γ = 1/(2j tan kd − 1), so |Γ|² = p at tan kd = sqrt(1/p − 1)/2."""
    screen = {"kind": "sheet", "coefficients": [[0, 1 / VACUUM_IMPEDANCE, 0.0]]}
    air = {"kind": "dielectric", "permittivity": 1.0, "thickness": "0.25 lambda"}
    table = config(
        stack=[screen, air, GROUND],
        period="0.2 lambda",
        incidences=[0],
        target=[{"incidence": 0, "absorption": 1.0}],
        sweep={"frequency": {"from": "30 GHz", "to": "120 GHz"}, "points": 8},
    )
    sweep = run_studies(findings_of(table), Context()).frequency
    for criterion, reflected in (("accept", 0.01), ("loose", 0.1)):
        edge = np.arctan(np.sqrt(1 / reflected - 1) / 2) / (np.pi / 2)
        band = sweep.common_band(criterion)
        assert band.width / 75e9 == pytest.approx(2 * (1 - edge), rel=0.03)
        assert not band.open_ended and not band.doubtful_edges


@pytest.mark.parametrize("points", [5, 41])
@pytest.mark.parametrize("axis", ["frequency", "incidence"])
def test_band_edges_are_where_the_judge_stops_passing(axis, points):
    findings = findings_of(aimed(config(), 35, -1, sweep={"points": points}))
    spec, model = findings.spec, findings.analyses[-1].model
    studies = run_studies(findings, Context())
    sweep = studies.frequency if axis == "frequency" else studies.angle
    band = sweep.common_band("accept")

    def excess(x):
        outcomes = judge([replace(spec.targets[0], **{axis: Span(x, x)})], spec.accept, model)
        return max(outcomes[0].error / spec.accept.power, outcomes[1].error / spec.accept.phase) - 1

    for edge in (band.low, band.high):
        reach = edge.position - band.centre
        exact = brentq(excess, band.centre, band.centre + 1.5 * reach, xtol=abs(reach) * 1e-4)
        assert reach == pytest.approx(exact - band.centre, rel=0.03)


def test_a_missed_target_has_no_band_and_one_that_outlasts_the_sweep_says_so():
    targets = [{"incidence": 45, "order": -1, "phase": 90}, {"incidence": 0, "order": 0, "power": 1.0}]
    sweep = run_studies(findings_of(config(target=targets)), Context()).frequency
    missed, mirror = (item.band for item in sweep.bandwidths if item.criterion == "accept")
    assert missed is None and sweep.common_band("accept") is None
    assert mirror.open_ended and mirror.width == pytest.approx(15e9)


def test_a_band_ends_where_an_order_opens():
    table = config(target=[{"incidence": 0, "order": 0, "power": 1.0}])
    findings = findings_of(table)
    band = run_studies(findings, Context()).angle.common_band("accept")
    opening = np.degrees(np.arcsin(SPEED_OF_LIGHT / 75e9 / findings.design.period - 1))
    assert (band.low.position, band.high.position) == pytest.approx((-opening, opening), rel=0.03)


def test_the_offset_of_a_coarse_model_is_taken_out():
    findings = findings_of(aimed(config(), 45, -1))
    coarse = Solutions.of(findings_of(config(stack=[sheet(0.0062), SLAB, GROUND])).analyses[-1].model)
    _, phase = demands_of(findings.analyses[-1].outcomes, findings.spec.accept, coarse)
    assert abs(phase.offset) > 0.5
    assert phase.deviation(coarse.column, phase.worst_wave) == pytest.approx(0, abs=1e-9)


def test_a_large_model_gets_fewer_points_unless_the_config_sets_them():
    for sweep_table, expected in (({}, (3, 5)), ({"points": 12}, (12, 23))):
        findings = findings_of(config(sweep=sweep_table))
        arguments = (findings.spec, (), Solutions.of(findings.analyses[-1].model), Effort.for_atoms(200))
        sweeps = sweep_frequency(*arguments), sweep_angle(*arguments)
        assert tuple(len(sweep.grid) for sweep in sweeps) == expected
        assert all(sweep.thinned == (not sweep_table) for sweep in sweeps)
