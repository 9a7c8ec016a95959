import numpy as np
import pytest
from scipy.stats import unitary_group

from scattering.metal.rectangles.linear import DenseSystem


@pytest.mark.parametrize("condition", [1e2, 1e10], ids=["refined", "beyond single precision"])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_solution_has_double_precision(condition, transposed):
    left, right = unitary_group.rvs(320, size=2, random_state=1)
    scale = np.geomspace(1e-25, 1e25, 320)[:, None]
    matrix = left * np.geomspace(1, 1 / condition, 320) @ right
    known = np.random.default_rng(0).normal(size=(320, 2))
    driven = scale * ((matrix.T if transposed else matrix) @ known)
    found = DenseSystem(scale * matrix * scale.T).solve(driven, transposed)
    assert scale * found == pytest.approx(known, abs=max(1e-7, 1e-13 * condition))
