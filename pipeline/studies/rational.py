"""Rational interpolation of several functions that share their poles, as the entries of an S-matrix do.

This is the AAA algorithm with one denominator for all of them; SciPy's takes a single function, and would
need about twice the samples.
"""

import numpy as np

from scattering.constants import ComplexArray, RealArray


def interpolate(x: RealArray, values: ComplexArray, at: RealArray, tolerance: float) -> ComplexArray:
    """The fit of lowest degree to `values` (sample, function), within `tolerance`; shape (at, function)."""
    is_node = np.zeros(len(x), dtype=bool)
    misfit = np.abs(values - values.mean(axis=0)).max(axis=1)
    while True:
        is_node[np.argmax(np.where(is_node, -1, misfit))] = True
        nodes, rest = x[is_node], x[~is_node]
        loewner = (values[~is_node, :, None] - values[is_node].T) / (rest[:, None, None] - nodes)
        triangle = np.linalg.qr(loewner.reshape(-1, len(nodes)), mode="r")
        weights = np.linalg.svd(triangle)[2][-1].conj()
        misfit = np.abs(_barycentric(nodes, values[is_node], weights, x) - values).max(axis=1)
        if misfit.max() <= tolerance or len(rest) == 1:
            return _barycentric(nodes, values[is_node], weights, at)


def _barycentric(
    nodes: RealArray, values: ComplexArray, weights: ComplexArray, at: RealArray
) -> ComplexArray:
    apart = at[:, None] - nodes
    on_node = apart == 0
    terms = np.where(on_node.any(axis=1, keepdims=True), on_node, weights / np.where(on_node, 1, apart))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(terms @ values / terms.sum(axis=1, keepdims=True), nan=1e30)
