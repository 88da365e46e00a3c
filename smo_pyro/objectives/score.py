"""A score with its 95 % confidence interval."""

import html
from dataclasses import dataclass
from typing import Self

import numpy as np

from smo_pyro.objectives.intervals import bounded_mean_interval, likely_ceiling
from smo_pyro.support.plain_data import Record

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
        chance: Under a chance constraint, the probability that its limits hold.
        required: The probability that the constraint asks for.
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
    chance: "Score | None" = None
    required: float | None = None

    def __post_init__(self) -> None:
        if not self.sign:
            object.__setattr__(self, "sign", _usual_sign(self.kind))

    def to_record(self) -> Record:
        """Plain values, without those that go without saying."""
        record = dict(vars(self))
        if self.sign == _usual_sign(self.kind):
            del record["sign"]
        if self.chance is None:
            del record["chance"], record["required"]
        else:
            record["chance"] = self.chance.to_record()
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        if record.get("chance"):
            record = record | {"chance": cls.from_record(record["chance"])}
        return cls(**record)

    def in_brief(self) -> str:
        return f"{self.kind} {self.value:.4g} (95 % interval {self.low:.4g} to {self.high:.4g})"

    def failures_in_words(self) -> str:
        tried = self.samples + self.failed
        return f"{self.failed} of {tried} solves ({100 * self.failed / tried:.2g} %) failed"

    def __str__(self) -> str:
        text = f"{self.in_brief()}, from {self.samples} fresh solves: {self.estimator}."
        if self.chance is not None:
            text += (
                f" The limits hold with {self.chance.in_brief()}; {self.required:g} is required."
            )
        if self.failed:
            text += f" {self.failures_in_words()}, and the score leaves them out."
        if self.pareto_k is not None:
            text += f" Pareto k {self.pareto_k:.2f}; above 0.7 the estimate is unreliable."
        return text

    def _repr_html_(self) -> str:
        return html.escape(str(self))


def _usual_sign(kind: str) -> int:
    return -1 if kind in BETTER_LOW else 1


def probability_score(hits: np.ndarray) -> Score:
    low, high = bounded_mean_interval(hits, 1.0)
    method = "share of draws, Clopper-Pearson interval"
    return Score(float(hits.mean()), low, high, len(hits), "probability", method)


def mean_score(values: np.ndarray, ceiling: float | None = None) -> Score:
    """Of utilities, which lie between 0 and `ceiling` where that is known."""
    low, high = bounded_mean_interval(values, ceiling or likely_ceiling(values))
    method = "mean of draws, bootstrap interval"
    return Score(float(values.mean()), low, high, len(values), "expected utility", method)
