"""Draws of a model's sites before and after the utility, as a result keeps them."""

from dataclasses import dataclass

import numpy as np

from smo_pyro.support.plain_data import Record

type Sites = dict[str, np.ndarray]
"""The first dimension is the draw."""

ENOUGH_DRAWS = 50  # a standard deviation is then good to a tenth
RELIABLE_K = 0.7


@dataclass(frozen=True)
class SiteDraws:
    prior: Sites
    """The model at the design, without its data or its utility."""
    given_data: Sites
    """What the design makes, given the data. It is empty if no data inform a site."""
    posterior: Sites
    """Given the data and the utility: the draws that succeed."""
    source: str
    """What gave the posterior's properties: the "solver" or the "surrogate"."""
    proposals: int
    ess: float
    """The effective sample size of the proposals' weights."""
    pareto_k: float | None
    """The shape of those weights' tail. None where too few of them differ to tell."""

    @property
    def is_reliable(self) -> bool:
        has_heavy_tail = (self.pareto_k or 0) > RELIABLE_K and self.ess < self.proposals / 2
        return self.ess >= ENOUGH_DRAWS and not has_heavy_tail

    def diagnostics(self) -> Record:
        keys = ("source", "proposals", "ess", "pareto_k")
        return {key: getattr(self, key) for key in keys} | {"reliable": self.is_reliable}

    def warning(self) -> str | None:
        if self.is_reliable:
            return None
        tail = "" if self.pareto_k is None else f", and Pareto k is {self.pareto_k:.2f}"
        return (
            f"The posterior in draws.nc is unreliable: its effective sample size is {self.ess:.0f}"
            f"{tail}. Raise budget.verify before you read it. The score does not rest on it."
        )


def pareto_k(weights: np.ndarray) -> float | None:
    """The shape of the weights' upper tail: 0 where the largest are all the same, as hits are."""
    positive = np.sort(weights[weights > 0])
    if len(positive) >= 5 and positive[-5] == positive[-1]:
        return 0.0
    if len(np.unique(positive)) < 25:
        return None
    from arviz_stats.base import array_stats

    shape = float(array_stats.psislw(-np.log(positive))[1])
    return shape if np.isfinite(shape) else None
