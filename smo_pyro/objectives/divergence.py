"""KL(target, result) from draws of the result, with 95 % intervals."""

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from smo_pyro.objectives.intervals import MISS, Z95, mean_margin
from smo_pyro.objectives.score import Score

RESAMPLES = 400
HALVINGS = 50
NEIGHBOURS = 5
RIDGE = 1e-9  # keeps the divergence finite, and huge, when a property does not vary


def normal_divergence(white: np.ndarray) -> np.ndarray:
    """KL(standard normal, normal fitted to the draws `white` (..., N, P))."""
    mean = white.mean(-2)
    centred = white - mean[..., None, :]
    return _from_moments(mean, centred.swapaxes(-1, -2) @ centred / (white.shape[-2] - 1))


def normal_divergence_score(white: np.ndarray) -> Score:
    """`white` (N, P) are the draws in coordinates in which the target is a standard normal."""
    value, margin = float(normal_divergence(white)), _normal_margin(white)
    method = "KL(target, normal fitted to the draws), interval from the posterior of that normal"
    return Score(
        value, max(value - margin, 0.0), value + margin, len(white), "KL divergence", method
    )


def neighbour_divergence(targets: np.ndarray, draws: np.ndarray) -> float:
    """From two samples, by the ratio of nearest-neighbour distances."""
    return _by_neighbours(*_whitened(targets, draws))


def neighbour_divergence_score(targets: np.ndarray, draws: np.ndarray) -> Score:
    rng = np.random.default_rng(0)
    targets, draws = _whitened(targets, draws)

    def half(rows: np.ndarray) -> np.ndarray:
        return rng.permutation(rows)[: max(2, len(rows) // 2)]

    # A bootstrap would repeat points, which neighbours cannot bear; halves vary just as much.
    halves = [_by_neighbours(half(targets), half(draws)) for _ in range(HALVINGS)]
    value = _by_neighbours(targets, draws)
    # Halves of very few points hardly differ, so their variance has a floor.
    margin = Z95 * float(np.sqrt(np.var(halves) + draws.shape[1] / min(len(draws), len(targets))))
    # Neighbours understate a divergence that comes from the tails, which a fitted normal sees.
    high = max(value + margin, normal_divergence_score(draws).high)
    method = "KL(target, draws) by nearest neighbours, half-sampling interval"
    return Score(value, value - margin, high, len(draws), "KL divergence", method)


def _from_moments(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    variances = variances.clip(min=0) + RIDGE
    offsets = (mean[..., None, :] @ axes)[..., 0, :]
    return ((1 + offsets**2) / variances - 1 + np.log(variances)).sum(-1) / 2


def _normal_margin(white: np.ndarray) -> float:
    """How far above its estimate the divergence may lie.

    An error in either moment raises it, so the same margin below also covers the estimate's bias.
    The normal's own posterior serves for few draws, and the delta method for heavy tails.
    """
    (count, size), rng = white.shape, np.random.default_rng(0)
    value, mean = float(normal_divergence(white)), white.mean(0)
    if count <= size:
        return value
    centred = white - mean
    squares = centred.T @ centred
    squares += RIDGE * (1 + np.trace(squares)) * np.eye(size)
    covariances = stats.invwishart(count - 1, squares).rvs(RESAMPLES, rng).reshape(-1, size, size)
    variances, axes = np.linalg.eigh(covariances)
    steps = np.sqrt(variances.clip(min=0) / count) * rng.standard_normal((RESAMPLES, size))
    exact = _from_moments(mean + (axes @ steps[..., None])[..., 0], covariances)
    precision = np.linalg.inv(squares / (count - 1))
    pulled = centred @ precision
    offsets = pulled @ mean
    influences = offsets + ((pulled * (centred - pulled)).sum(1) - offsets**2) / 2
    # These hold squares of the draws, which are more skewed than the margin is made for.
    robust = mean_margin(influences) * (1 + 3 / count**0.5)
    return max(float(np.quantile(exact, 1 - MISS)) - value, robust)


def _whitened(targets: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    root, centre = np.linalg.cholesky(np.atleast_2d(np.cov(targets.T))), targets.mean(0)
    targets, draws = (np.linalg.solve(root, (rows - centre).T).T for rows in (targets, draws))
    return _spread_ties(targets), draws


def _by_neighbours(wanted: np.ndarray, got: np.ndarray) -> float:
    k = min(NEIGHBOURS, len(wanted) - 1, len(got))
    within = KDTree(wanted).query(wanted, [k + 1])[0]
    across = KDTree(got).query(wanted, [k])[0].clip(min=1e-12)
    ratio = np.log(across / within).mean()
    return float(wanted.shape[1] * ratio + np.log(len(got) / (len(wanted) - 1)))


def _spread_ties(rows: np.ndarray) -> np.ndarray:
    """Rounded measurements repeat: spread them over the gap between distinct values."""
    distinct = np.unique(rows, axis=0)
    if len(distinct) == len(rows):
        return rows
    gap = np.median(KDTree(distinct).query(distinct, [2])[0])
    return rows + gap * np.random.default_rng(0).uniform(-0.5, 0.5, rows.shape)
