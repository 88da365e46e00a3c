"""Searches that call the process at every step, and judge its microstructures by the solver."""

import cma
import numpy as np
from scipy import special
from settings_problems import Problem

SCREENED = 64


def merits(problem: Problem, solved: np.ndarray, widening: float = 0.0) -> np.ndarray:
    """(designs,): the log-probability of the box under a normal fitted to each design's solves.

    `widening`, a share of the box's sides, steadies the estimate from few solves.
    """
    low, high = problem.limits
    deviation = np.hypot(solved.std(1, ddof=1), widening * (high - low) + 1e-9)
    offset = np.abs(solved.mean(1) - (low + high) / 2)
    near, far = ((side * (high - low) / 2 - offset) / deviation for side in (1, -1))
    inside = special.log_ndtr(near)
    return (inside + np.log1p(-np.exp(special.log_ndtr(far) - inside))).sum(1)


def _screened(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    designs = rng.random((SCREENED, len(problem.settings)))
    return designs[merits(problem, problem.solve(designs, rng, 2), 0.5).argmax()]


def cma_es(problem: Problem, calls: int, seed: int, draws: int, size: int = 12) -> np.ndarray:
    """Generations of `size` designs, each judged by so many `draws`."""
    rng = np.random.default_rng(seed)
    options = {"bounds": [0, 1], "popsize": size, "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(_screened(problem, rng), 0.2, options)
    means = []
    for _ in range((calls - 2 * SCREENED) // (draws * size)):
        designs = search.ask()
        solved = problem.solve(np.array(designs), rng, draws)
        search.tell(designs, (-merits(problem, solved, 1 / draws)).tolist())
        means.append(search.result.xfavorite)
    return np.mean(means[-2:], axis=0)


def score_function(problem: Problem, calls: int, seed: int, size: int = 64) -> np.ndarray:
    """The score-function gradient of the log expected utility under a narrowing normal.

    With its natural step size this is a mean of the draws, weighted by a softened box.
    """
    rng = np.random.default_rng(seed)
    design, (low, high) = _screened(problem, rng), problem.limits
    for width in np.geomspace(0.2, 0.05, (calls - 2 * SCREENED) // size):
        designs = design + width * rng.normal(size=(size, len(design)))
        solved = problem.solve(designs.clip(0, 1), rng)[:, 0]
        misses = (solved - solved.clip(low, high)) / (high - low)
        weights = special.softmax(-np.square(misses / (2 * width)).sum(1) / 2)
        design = (weights @ designs).clip(0, 1)
    return design
