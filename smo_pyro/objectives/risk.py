"""Objectives on one property's tail or scatter, rather than on its mean."""

from abc import abstractmethod
from dataclasses import replace

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import PopulationObjective, finite_values
from smo_pyro.objectives.score import Score, bootstrap_score
from smo_pyro.support.errors import InputError

PREDICTIVE_DRAWS = 8
FEWEST_IN_TAIL = 5
MEAN_WEIGHT = 25.0  # a miss of the mean costs as much as five times that scatter
TINY = 1e-30


class Risk(PopulationObjective):
    names: tuple[str, ...]
    name: str
    kind: str

    @abstractmethod
    def statistic(self, values: Tensor) -> Tensor:
        """(..., N) draws of the property -> (...): what the score reports."""

    def gain(self, values: Tensor) -> Tensor:
        """(..., N) -> (...): what the search raises."""
        return self.sign * self.statistic(values)

    def log_terms(self, prediction: TorchDistribution) -> Tensor:
        return prediction.rsample((PREDICTIVE_DRAWS,))[..., 0].movedim(0, -1)

    def log_merit(self, terms: Tensor) -> Tensor:
        """A signed logarithm of the gain, so that neither value nor gradient depends on units."""
        values = terms.flatten(-2).double()
        gain = self.gain(values)
        fixed = gain.detach()
        level = torch.asinh(fixed / TINY) - self.sign * torch.asinh(fixed.new_tensor(1 / TINY))
        size = fixed.abs().maximum(values.detach().std(-1)).clamp(min=TINY)
        return (level + (gain - fixed) / size).to(terms.dtype)

    def score(self, kappa: Tensor) -> Score:
        return bootstrap_score(self.statistic, kappa[:, 0].double(), self.kind, self._estimator())

    def goal(self) -> Goal:
        return Goal(extremes={self.name: "large" if self.sign > 0 else "small"})

    def distance(self, kappa: Tensor) -> Tensor:
        return -self.sign * kappa[:, 0]

    def reached(self, kappa: Tensor) -> bool:
        return True

    @abstractmethod
    def _estimator(self) -> str: ...


class _Tail(Risk):
    def __init__(self, name: str, share: float, minimize: bool, statistic: str) -> None:
        self.name, self.names, self.minimize = name, (name,), bool(minimize)
        self.sign, self.share = -1 if minimize else 1, share
        self.kind = f"{'upper' if minimize else 'lower'} {statistic}"

    def score(self, kappa: Tensor) -> Score:
        score = super().score(kappa)
        if len(kappa) * min(self.share, 1 - self.share / 2) >= FEWEST_IN_TAIL:
            return score
        doubt = f"which is too narrow, as fewer than {FEWEST_IN_TAIL} solves lie in the tail"
        return replace(score, estimator=f"{score.estimator}, {doubt}")


class Quantile(_Tail):
    """Maximise a quantile of one property: the value that all but a small share exceed.

    Args:
        name: The property.
        level: The share of microstructures that lie below the quantile.
        minimize: Make it small instead. For a safe upper limit, use a level such as 0.95.
    """

    def __init__(self, name: str, level: float = 0.05, *, minimize: bool = False) -> None:
        self.level = _checked_share("level", level)
        super().__init__(name, 1 - self.level if minimize else self.level, minimize, "quantile")

    def __repr__(self) -> str:
        return f"Quantile({self.name!r}, {self.level:g}, minimize={self.minimize})"

    def statistic(self, values: Tensor) -> Tensor:
        return values.quantile(self.level, -1)

    def gain(self, values: Tensor) -> Tensor:
        # The gradient of a band of quantiles rests on many draws, and that of one on two.
        reach = min(self.level, 1 - self.level) / 2
        band = self.level + reach * torch.linspace(-1, 1, 9).to(values)
        return self.sign * values.quantile(band, -1).mean(0)

    def _estimator(self) -> str:
        return f"the {100 * self.level:g} % quantile of {self.name}"


class CVaR(_Tail):
    """Maximise the mean of one property over its worst microstructures.

    Args:
        name: The property.
        share: The share of microstructures that count as the worst.
        minimize: The worst are then those with the highest values, and their mean is made small.
    """

    def __init__(self, name: str, share: float = 0.05, *, minimize: bool = False) -> None:
        super().__init__(name, _checked_share("share", share), minimize, "CVaR")

    def __repr__(self) -> str:
        return f"CVaR({self.name!r}, {self.share:g}, minimize={self.minimize})"

    def statistic(self, values: Tensor) -> Tensor:
        count = values.shape[-1]
        weights = (self.share * count - torch.arange(count).to(values)).clamp(0, 1)
        return values.sort(-1, descending=self.minimize).values @ weights / weights.sum()

    def _estimator(self) -> str:
        side = "highest" if self.minimize else "lowest"
        return f"the mean of the {side} {100 * self.share:g} % of {self.name}"


class Scatter(Risk):
    """Minimise the scatter of one property at a given mean.

    The score is the root-mean-square distance from that mean, so a missed mean shows in it.

    Args:
        name: The property.
        mean: The mean that it should have.
    """

    kind, sign = "scatter", -1

    def __init__(self, name: str, mean: float) -> None:
        self.name, self.names = name, (name,)
        self.values = finite_values("the mean", {name: mean})
        self.mean = self.values[name]

    def __repr__(self) -> str:
        return f"Scatter({self.name!r}, mean={self.mean:g})"

    def statistic(self, values: Tensor) -> Tensor:
        return (values - self.mean).square().mean(-1).sqrt()

    def gain(self, values: Tensor) -> Tensor:
        # Without the weight, the mean would give way wherever that lessens the scatter.
        return -(values.var(-1) + MEAN_WEIGHT * (values.mean(-1) - self.mean).square()).sqrt()

    def goal(self) -> Goal:
        return Goal(values=self.values)

    def distance(self, kappa: Tensor) -> Tensor:
        return (kappa[:, 0] - self.mean).abs()

    def reached(self, kappa: Tensor) -> bool:
        return bool((kappa.mean() - self.mean).abs() <= kappa.std())

    def _estimator(self) -> str:
        return f"the root-mean-square distance of {self.name} from {self.mean:g}"


def _checked_share(key: str, share: float) -> float:
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share < 1:
        raise InputError(f"{key} is {share!r}; give a number between 0 and 1, such as 0.05")
    return float(share)
