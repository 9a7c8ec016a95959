"""What any correct solver of these structures must obey."""

import math
from dataclasses import replace

import numpy as np
import pytest
from patch_rows import GROUNDED, one_row, random_rows, reflection

from scattering.channels import Channel, Illumination
from scattering.constants import SPEED_OF_LIGHT
from scattering.metal.rectangles.expansion import COARSE, MEDIUM
from scattering.metal.rectangles.rows import Row

LOSSLESS = [
    {"field": "TE"},
    {"field": "TM"},
    {"field": "TE", "sheets": 2, "grounded": False, "strips": True},
    {"field": "TM", "sheets": 2, "grounded": False},
]
LOSSY = [{"field": "TE", "loss": 0.02, "resistance": 0.1}, {"field": "TM", "resistance": 50.0}]


def cases(options):
    return pytest.mark.parametrize(
        "rows", [random_rows(seed, **one) for seed, one in enumerate(options)], ids=map(str, options)
    )


def lit(rows, incidence=35.0):
    return Illumination.at_angle(75e9, rows.field, incidence)


def with_rows(rows, change):
    return replace(rows, rows=tuple(change(row) for row in rows.rows))


@cases(LOSSLESS)
def test_lossless_power_balances(rows):
    matrix = rows.solve(lit(rows), COARSE).matrix
    assert len(matrix) > 1
    assert matrix.conj().T @ matrix == pytest.approx(np.eye(len(matrix)), abs=1e-9)


@cases(LOSSY)
def test_loss_absorbs_from_every_wave(rows):
    assert np.linalg.norm(rows.solve(lit(rows), COARSE).matrix, 2) < 1 - 1e-3


@cases(LOSSLESS + LOSSY)
def test_reciprocity(rows):
    forward, backward = (rows.solve(lit(rows, angle), COARSE) for angle in (35, -35))
    mirrored = [backward.channels.index(Channel(face, -order)) for face, order, *_ in forward.channels]
    assert forward.matrix == pytest.approx(backward.matrix[np.ix_(mirrored, mirrored)].T, abs=1e-9)


@cases(LOSSLESS + LOSSY)
def test_moving_the_origin_turns_each_order(rows):
    shift = 0.137 * rows.period
    moved = with_rows(rows, lambda row: replace(row, centres=tuple(z + shift for z in row.centres)))
    before, after = rows.solve(lit(rows), COARSE), moved.solve(lit(rows), COARSE)
    turn = np.exp(2j * math.pi * shift / rows.period * np.array([order for _, order, *_ in before.channels]))
    assert after.matrix == pytest.approx(turn[:, None] * before.matrix / turn, abs=1e-6)


@cases(LOSSLESS[:2] + LOSSY[1:])
def test_a_doubled_period_changes_nothing(rows):
    def twice(row):
        centres = (*row.centres, *(z + rows.period for z in row.centres))
        return Row(row.gaps * 2, row.breadths * 2, centres, row.gap_at_centre)

    single = rows.solve(lit(rows), COARSE)
    double = replace(with_rows(rows, twice), period=2 * rows.period).solve(lit(rows), COARSE)
    for _, order, *_ in double.channels:
        expected = 0 if order % 2 else reflection(single, order // 2)
        assert reflection(double, order) == pytest.approx(expected, abs=1e-5)


@cases(LOSSLESS[:2])
def test_a_grazing_order_gives_the_limit(rows):
    grazing = SPEED_OF_LIGHT / rows.period
    at, near = (
        reflection(rows.solve(Illumination(grazing * factor, rows.field, 0.0), COARSE))
        for factor in (1, 1 - 1e-10)
    )
    assert at == pytest.approx(near, abs=1e-3)
    assert abs(at) == pytest.approx(1, abs=1e-6)


@cases(LOSSLESS + LOSSY)
@pytest.mark.parametrize("size", ["gaps", "breadths"])
def test_derivatives_match_finite_differences(rows, size):
    sizes = np.array([getattr(row, size) for row in rows.rows])
    direction = sizes * np.random.default_rng(0).normal(size=sizes.shape)

    def solved(step):
        changed = [
            replace(row, **{size: tuple(values)})
            for row, values in zip(rows.rows, sizes + step * direction, strict=True)
        ]
        return replace(rows, rows=tuple(changed)).solve(lit(rows), COARSE).matrix

    both = rows.differentiate(lit(rows), COARSE, breadths=True).derivatives
    analytic = np.tensordot(direction.ravel(), np.split(both, 2)[size == "breadths"], axes=1)
    numeric = (solved(1e-3) - solved(-1e-3)) / 2e-3
    assert np.abs(analytic - numeric).max() < 2e-3 * np.abs(numeric).max()


def test_a_sheet_of_specks_does_not_disturb_another():
    rows = random_rows(3, "TE", sheets=2)
    specks = replace(rows.rows[1], gaps=(0.98 * rows.height,) * 3, breadths=(0.02 * rows.height,) * 3)
    alone = replace(rows, stack=replace(rows.stack, sheet_planes=(1,)), rows=rows.rows[:1])
    together = replace(rows, rows=(rows.rows[0], specks))
    assert together.solve(lit(rows), MEDIUM).matrix == pytest.approx(
        alone.solve(lit(rows), MEDIUM).matrix, abs=1e-4
    )


def test_a_long_row_equals_its_shortest_period():
    gaps = [0.5e-6, 20e-6, 150e-6]
    short, long = (one_row(GROUNDED, n * 300e-6, 400e-6, gaps * n, 70e-6) for n in (1, 17))
    assert reflection(long.solve(lit(long), COARSE)) == pytest.approx(
        reflection(short.solve(lit(short), COARSE)), abs=1e-5
    )
