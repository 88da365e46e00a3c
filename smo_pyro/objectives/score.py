"""Scores with 95 % confidence intervals, from independent draws of the properties."""

import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from torch import Tensor

from smo_pyro.support.plain_data import Record

Z95 = float(stats.norm.ppf(0.975))
RESAMPLES = 200
NEIGHBOURS = 5
# The direction of a score that states none, as in older run folders.
BETTER_LOW = ("KL divergence", "scatter", "upper quantile", "upper CVaR")


@dataclass(frozen=True)
class Score:
    """How well a design meets its objective, from fresh solves.

    Args:
        value: The estimate.
        low: The lower end of its 95 % interval.
        high: The upper end.
        samples: The draws that it rests on.
        kind: What it measures, such as "probability", "expected utility" or "KL divergence".
        estimator: How it was estimated, in words.
        failed: Solves that gave no result. The score is conditional on a solve that succeeds.
        pareto_k: For importance sampling. Above 0.7 the estimate is unreliable.
        sign: 1 where a higher score is better, and -1 where a lower one is.
    """

    value: float
    low: float
    high: float
    samples: int
    kind: str
    estimator: str
    failed: int = 0
    pareto_k: float | None = None
    sign: int = 0

    def __post_init__(self) -> None:
        if not self.sign:
            object.__setattr__(self, "sign", _usual_sign(self.kind))

    def to_record(self) -> Record:
        """Plain values, without those that go without saying."""
        record = dict(vars(self))
        if self.sign == _usual_sign(self.kind):
            del record["sign"]
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(**record)

    def in_brief(self) -> str:
        return f"{self.kind} {self.value:.4g} (95 % interval {self.low:.4g} to {self.high:.4g})"

    def __str__(self) -> str:
        text = f"{self.in_brief()}, from {self.samples} fresh solves: {self.estimator}."
        if self.failed:
            text += f" {self.failed} more solves failed."
        if self.pareto_k is not None:
            text += f" Pareto k {self.pareto_k:.2f}; above 0.7 the estimate is unreliable."
        return text

    def _repr_html_(self) -> str:
        return html.escape(str(self))


def _usual_sign(kind: str) -> int:
    return -1 if kind in BETTER_LOW else 1


def probability_score(hits: np.ndarray) -> Score:
    interval = stats.binomtest(int(hits.sum()), len(hits)).proportion_ci(0.95, "wilson")
    low, high = float(interval.low), float(interval.high)
    method = "share of draws, Wilson interval"
    return Score(float(hits.mean()), low, high, len(hits), "probability", method)


def mean_score(values: np.ndarray) -> Score:
    mean, margin = float(values.mean()), Z95 * float(stats.sem(values))
    method = "mean of draws, normal interval"
    low = max(mean - margin, 0.0)
    return Score(mean, low, mean + margin, len(values), "expected utility", method)


def bootstrap_score(
    statistic: Callable[[Tensor], Tensor], values: Tensor, kind: str, estimator: str
) -> Score:
    """`statistic` maps draws (N,) to a number."""
    rng = np.random.default_rng(0)
    resamples = (values[rng.integers(len(values), size=len(values))] for _ in range(RESAMPLES))
    low, high = np.quantile([float(statistic(rows)) for rows in resamples], [0.025, 0.975]).tolist()
    estimator += ", bootstrap interval"
    return Score(float(statistic(values)), low, high, len(values), kind, estimator)


def normal_divergence_score(mean: np.ndarray, covariance: np.ndarray, draws: np.ndarray) -> Score:
    """KL(target normal, normal fitted to the draws)."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T).T
    size = white.shape[1]

    def divergence(rows: np.ndarray) -> float:
        # The ridge keeps the result finite, and huge, when a property does not vary.
        fitted = np.atleast_2d(np.cov(rows.T)) + 1e-9 * np.eye(size)
        precision, centre = np.linalg.inv(fitted), rows.mean(0)
        log_volume = np.linalg.slogdet(fitted)[1]
        return float(np.trace(precision) + centre @ precision @ centre - size + log_volume) / 2

    rng = np.random.default_rng(0)
    replicates = [divergence(rng.choice(white, len(white))) for _ in range(RESAMPLES)]
    low, high = map(float, np.quantile(replicates, [0.025, 0.975]))
    method = "KL(target, normal fitted to the draws), bootstrap interval"
    return Score(divergence(white), low, high, len(draws), "KL divergence", method)


def neighbour_divergence_score(targets: np.ndarray, draws: np.ndarray) -> Score:
    """KL(target, result) from two samples, by the ratio of nearest-neighbour distances."""
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(targets.T)))
    white_targets, white_draws = (np.linalg.solve(root, rows.T).T for rows in (targets, draws))
    white_targets = _spread_ties(white_targets, rng)

    def divergence(wanted: np.ndarray, got: np.ndarray) -> float:
        k = min(NEIGHBOURS, len(wanted) - 1, len(got))
        within = KDTree(wanted).query(wanted, [k + 1])[0]
        across = KDTree(got).query(wanted, [k])[0].clip(min=1e-12)
        ratio = np.log(across / within).mean()
        return float(wanted.shape[1] * ratio + np.log(len(got) / (len(wanted) - 1)))

    def half(rows: np.ndarray) -> np.ndarray:
        return rng.permutation(rows)[: max(2, len(rows) // 2)]

    # A bootstrap would repeat points, which neighbours cannot bear; halves vary just as much.
    halves = [divergence(half(white_targets), half(white_draws)) for _ in range(RESAMPLES // 4)]
    value, margin = divergence(white_targets, white_draws), Z95 * float(np.std(halves))
    method = "KL(target, draws) by nearest neighbours, half-sampling interval"
    return Score(value, value - margin, value + margin, len(draws), "KL divergence", method)


def _spread_ties(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rounded measurements repeat: spread them over the gap between distinct values."""
    distinct = np.unique(rows, axis=0)
    if len(distinct) == len(rows):
        return rows
    gap = np.median(KDTree(distinct).query(distinct, [2])[0])
    return rows + gap * rng.uniform(-0.5, 0.5, rows.shape)
