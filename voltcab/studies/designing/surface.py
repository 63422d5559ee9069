"""A smooth guess at a figure between the runs that measured it, with its doubt: a Gaussian process."""

from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

_OWN = 2.0  # how alike a point is to itself


class Surface:
    """Points are in units over which the figure can change its course.

    `spread` is how far the figure is expected to vary, and `noise` how far one run is off. The best of a few multiples
    of each, and of the units, is taken. Runs on one seed share part of their error; `doubt` adds to one run's.
    """

    def __init__(
        self, points: np.ndarray, seeds: np.ndarray, values: np.ndarray, spread: float, noise: float, doubt: np.ndarray
    ) -> None:
        self._level = float(np.average(values, weights=1 / (noise**2 + doubt**2)))
        same_seed, values = seeds[:, None] == seeds, values - self._level

        def fit(
            wider: float, noisier: float, closer: float
        ) -> tuple[float, float, float, float, tuple[np.ndarray, bool]]:
            errors = (noisier * noise) ** 2 * (np.eye(len(values)) + same_seed) + np.diag(doubt**2)
            factor = cho_factor((wider * spread) ** 2 * alike[closer] + errors)
            misfit = values @ cho_solve(factor, values) / 2 + np.log(np.diag(factor[0])).sum()
            unlikely = np.log(wider) ** 2 / 2 + np.log(noisier) ** 2 + np.log(closer) ** 2
            return misfit + unlikely, wider * spread, noisier * noise, closer, factor

        alike, multiples = (
            {closer: _alike(points * closer, points * closer) for closer in (1.0, 2.5)},
            (0.25, 0.5, 1, 2, 4),
        )
        fits = [fit(*choice) for choice in product(multiples, multiples, alike)]
        _, self._spread, self.noise, self._closer, self._factor = min(fits, key=lambda found: found[0])
        self._points = points * self._closer
        self._weights = self._spread**2 * cho_solve(self._factor, values)
        self._inverse = self._spread**2 * cho_solve(self._factor, np.eye(len(values)))

    def mean(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._level + _alike(points * self._closer, self._points) @ self._weights)

    def error(self, points: np.ndarray) -> np.ndarray:
        """The standard error of `mean`."""
        alike = _alike(points * self._closer, self._points)
        return np.asarray(self._spread * np.sqrt((_OWN - ((alike @ self._inverse) * alike).sum(axis=1)).clip(0)))

    def error_from(self, base: np.ndarray, point: np.ndarray) -> float:
        """That of the difference between two points."""
        both, signs = np.array([base, point]) * self._closer, np.array([1, -1])
        alike = signs @ _alike(both, self._points)
        return float(
            self._spread * np.sqrt(max(0.0, signs @ _alike(both, both) @ signs - alike @ self._inverse @ alike))
        )


def _alike(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Matérn's 5/2, and a level that all share."""
    apart = np.sqrt(5) * cdist(ones, others)
    return np.asarray((1 + apart + apart**2 / 3) * np.exp(-apart) + 1)
