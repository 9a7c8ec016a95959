"""A smoothing spline whose smoothness the data choose, in the form of a Gaussian process about zero.

The marginal likelihood decides how much of the data is a smooth curve and how much is noise. Clean data are
interpolated; data that are only noise give no correction at all.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from scattering.constants import RealArray

_LENGTHS = (1.5, 3.0, 6.0, 12.0, 24.0)  # in ModelCurve.place; a model's errors vary no faster
_NOISE_RATIOS = np.concatenate([[1e-12], np.logspace(-8, 4, 37)])  # of variances, noise to curve
_BENEFIT_OF_DOUBT = 1.5  # ln of the odds by which noise must be the likelier account
_MOST_POINTS = 120


def smooth(
    places: RealArray,
    values: RealArray,
    spread: RealArray,
    wanted: RealArray,
    is_acceptable: Callable[[RealArray], bool] = lambda _: True,
    pinned: bool = False,
) -> RealArray:
    """The likeliest acceptable curve at the places `wanted`, held constant beyond the data.

    `spread` is the relative noise of each value. A `pinned` curve is 0 at place 0, and starts there.
    """
    wanted = np.clip(wanted, 0.0 if pinned else places[0], places[-1])
    places, values, spread = _thinned(places, values, spread)
    scaled = values / spread
    if not scaled.any():
        return np.zeros(len(wanted))

    def covariance(first: RealArray, length: float) -> RealArray:
        matrix = _matern(first[:, None] - places, length)
        return matrix - np.outer(_matern(first, length), _matern(places, length)) if pinned else matrix

    spectra = {
        length: np.linalg.eigh(covariance(places, length) / np.outer(spread, spread)) for length in _LENGTHS
    }
    scores = {}
    for length, ratio in product(_LENGTHS, _NOISE_RATIOS.tolist()):
        eigenvalues, vectors = spectra[length]
        variances = np.maximum(eigenvalues, 0) + ratio
        amplitude = np.mean((scaled @ vectors) ** 2 / variances)
        likelihood = -0.5 * (len(scaled) * np.log(amplitude) + np.log(variances).sum())
        scores[length, ratio] = likelihood + (_BENEFIT_OF_DOUBT if ratio == _NOISE_RATIOS[0] else 0.0)
    for length, ratio in sorted(scores, key=scores.__getitem__, reverse=True):
        eigenvalues, vectors = spectra[length]
        weights = vectors @ (scaled @ vectors / (np.maximum(eigenvalues, 0) + ratio)) / spread
        if is_acceptable(curve := covariance(wanted, length) @ weights):
            return curve
    return np.zeros(len(wanted))


def _matern(distance: RealArray, length: float) -> RealArray:
    """Of order 5/2: curves with two derivatives, as a spline has."""
    scaled = np.sqrt(5) * np.abs(distance) / length
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def _thinned(
    places: RealArray, values: RealArray, spread: RealArray
) -> tuple[RealArray, RealArray, RealArray]:
    """Weighted means of close neighbours, so that the work doesn't grow with the cube of their number."""
    if len(places) <= _MOST_POINTS:
        return places, values, spread
    bins = np.unique(np.rint((places - places[0]) / np.ptp(places) * _MOST_POINTS), return_inverse=True)[1]
    weights = np.bincount(bins, spread**-2)
    return (
        np.bincount(bins, places / spread**2) / weights,
        np.bincount(bins, values / spread**2) / weights,
        weights**-0.5,
    )
