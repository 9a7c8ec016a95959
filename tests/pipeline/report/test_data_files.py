import numpy as np
import pandas as pd
import pytest
import skrf
from report_cases import GROUND, SLAB, config, evaluation_of, sheet

from pipeline.context import Context
from pipeline.report.data_files import write_data_files
from pipeline.studies.studies import run_studies
from scattering.channels import Channel, Illumination
from scattering.constants import SPEED_OF_LIGHT

BOTH = [{"incidence": 45, "order": -1, "power": 1.0, "polarization": "both"}]
LOSSLESS = {
    "three ports": ({}, 3),
    "one port": ({"incidences": [0]}, 1),
    "two ports": ({"incidences": [45]}, 2),
    "a family that is not its own mirror": ({"incidences": [35]}, 4),
    "a period rounded to the grid": ({"period": "2.826 mm", "incidences": [45, 0, -45]}, 3),
    "TM": ({"polarization": "TM"}, 3),
    "both polarisations": ({"incidences": [45], "target": BOTH}, 4),
    "transmissive": ({"stack": [sheet(), SLAB, sheet(0.003, 0.001)]}, 6),
    "a grazing order": ({"period": "1 lambda", "incidences": [0]}, 1),
    "a hundred orders": ({"period": "50.3 lambda", "incidences": [0], "sweep": {"points": 3}}, 101),
}


def written(folder, **changes):
    evaluation = evaluation_of(config(**changes))
    studies = run_studies(evaluation, Context())
    write_data_files(studies, folder)
    return evaluation, studies


def touchstone(folder):
    (path,) = folder.glob("channels.s*p")
    return skrf.Network(str(path))


@pytest.mark.parametrize(("changes", "ports"), LOSSLESS.values(), ids=LOSSLESS)
def test_scikit_rf_reads_a_unitary_symmetric_network(tmp_path, changes, ports):
    _, studies = written(tmp_path, **changes)
    network = touchstone(tmp_path)
    assert network.nports == len(network.port_names) == ports
    assert 75e9 in network.f and len(network.f) >= 3
    assert network.s == pytest.approx(studies.network.s, abs=1e-8)
    assert network.is_lossless(tol=1e-6)
    assert network.s == pytest.approx(network.s.swapaxes(1, 2), abs=1e-6)


def test_entries_are_the_orders_between_the_ports_and_keep_their_wavenumber(tmp_path):
    evaluation, _ = written(tmp_path, incidences=[35], stack=[sheet(conductance=0.001), SLAB, GROUND])
    network = touchstone(tmp_path)
    angles = [float(name.split()[3]) for name in network.port_names]
    assert angles == pytest.approx([57.208, 35, -35, -57.208], abs=0.01)
    wavenumber = Illumination.at_angle(75e9, "TE", 35).tangential_wavenumber
    for frequency, matrix in zip(network.f[::10], network.s[::10], strict=True):
        retro, specular = (
            evaluation.analyses[-1].model.solve(Illumination(frequency, "TE", wavenumber)).matrix[:, 1]
        )
        assert matrix[:, 1] == pytest.approx([retro, 0, specular, 0], abs=1e-7)


def test_the_band_ends_where_orders_close_and_open(tmp_path):
    wide = {"frequency": {"from": "40 GHz", "to": "150 GHz"}}
    evaluation, _ = written(tmp_path, sweep=wide)
    opening = SPEED_OF_LIGHT / evaluation.design.period
    network = touchstone(tmp_path)
    assert opening / 2 < network.f[0] < 1.002 * opening / 2
    assert 0.998 * opening < network.f[-1] < opening
    assert network.is_lossless(tol=1e-6)


@pytest.mark.parametrize(
    "name", ["=1+1", "# MHz Y MA R 1", "Port[1] = x", "µ ! gamma 1 2", "port impedance 5"]
)
def test_no_name_changes_what_is_read(tmp_path, name):
    _, studies = written(tmp_path, name=name, sweep={"points": 3})
    network = touchstone(tmp_path)
    assert network.s == pytest.approx(studies.network.s, abs=1e-8)
    assert network.port_names[0].startswith("top TE") and np.all(network.z0 == 50)
    assert all(name not in path.read_text() for path in tmp_path.glob("*.csv"))


def test_the_sweeps_hold_what_the_model_gives(tmp_path):
    sweep = {"incidence": {"from": -45, "to": 45}, "points": 7}
    evaluation, _ = written(tmp_path, sweep=sweep, stack=[sheet(conductance=0.001), SLAB, GROUND])
    model = evaluation.analyses[-1].model
    for name, axis in (("sweep_frequency.csv", "frequency_ghz"), ("sweep_angle.csv", "incidence_deg")):
        rows = pd.read_csv(tmp_path / name)
        assert rows[axis].nunique() == 7 and rows.converged.all()
        for (frequency, incidence), wave in rows.groupby(["frequency_ghz", "incidence_deg"]):
            solution = model.solve(Illumination.at_angle(frequency * 1e9, "TE", incidence))
            column = solution.matrix[:, solution.channels.index(Channel("top", 0))]
            assert list(wave.s_re + 1j * wave.s_im) == pytest.approx(column, abs=1e-6)
            assert list(wave.absorption) == pytest.approx([1 - wave.power.sum()] * len(wave), abs=1e-6)
    assert rows.query("incidence_deg == 45 and order == -1").outgoing_deg.item() == -45


def test_without_sweeps_the_network_holds_the_design_frequency(tmp_path):
    written(tmp_path, sweep={"enabled": False})
    assert [path.name for path in tmp_path.iterdir()] == ["channels.s3p"]
    assert list(touchstone(tmp_path).f) == [75e9]
