"""Objectives on one property's tail or scatter, rather than on its mean."""

from abc import abstractmethod

import numpy as np
import torch
from torch import Tensor

from smo_pyro.objectives import intervals
from smo_pyro.objectives.chance import Constrainable, Limits
from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import finite_values
from smo_pyro.objectives.score import Score
from smo_pyro.support.errors import InputError

FEWEST_IN_TAIL = 5
MEAN_WEIGHT = 25.0  # a miss of the mean costs as much as five times that scatter
TINY = 1e-30


class Risk(Constrainable):
    """Its property is the first column."""

    name: str
    kind: str

    @abstractmethod
    def statistic(self, values: Tensor) -> Tensor:
        """(..., N) draws of the property -> (...): what the score reports."""

    def gain(self, values: Tensor) -> Tensor:
        """(..., N) -> (...): what the search raises."""
        return self.sign * self.statistic(values)

    def free_merit(self, terms: Tensor) -> Tensor:
        """A signed logarithm of the gain, so that neither value nor gradient depends on units."""
        values = self.draws_in(terms)[..., 0].flatten(-2).double()
        gain = self.gain(values)
        fixed, scatter = gain.detach(), values.detach().std(-1)
        level = torch.asinh(fixed / TINY) - self.sign * torch.asinh(fixed.new_tensor(1 / TINY))
        size = fixed.abs().maximum(scatter).clamp(min=TINY)
        return (level + (gain - fixed) / size).to(terms.dtype)

    def estimate(self, kappa: Tensor) -> Tensor:
        return self.statistic(kappa[..., 0].double())

    def free_score(self, kappa: Tensor) -> Score:
        low, high = self._interval(kappa[:, 0].double().numpy())
        value, count = float(self.estimate(kappa)), len(kappa)
        estimator = self._estimator(count)
        return Score(value, min(low, value), max(high, value), count, self.kind, estimator)

    def goal(self) -> Goal:
        return Goal(self._limits(), extremes={self.name: "large" if self.sign > 0 else "small"})

    def distance(self, kappa: Tensor) -> Tensor:
        return -self.sign * kappa[:, 0]

    @abstractmethod
    def _interval(self, values: np.ndarray) -> intervals.Interval: ...

    @abstractmethod
    def _estimator(self, count: int) -> str: ...


class _Tail(Risk):
    def __init__(self, name: str, share: float, minimize: bool, statistic: str) -> None:
        self.name, self.names, self.minimize = name, (name,), bool(minimize)
        self.sign, self.share = -1 if minimize else 1, share
        self.kind = f"{'upper' if minimize else 'lower'} {statistic}"

    def _caution(self, in_tail: float) -> str:
        if in_tail >= FEWEST_IN_TAIL:
            return ""
        return f", extrapolated since fewer than {FEWEST_IN_TAIL} solves lie in the tail"


class Quantile(_Tail):
    """Maximise a quantile of one property: the value that all but a small share exceed.

    Args:
        name: The property.
        level: The share of microstructures that lie below the quantile.
        minimize: Make it small instead. For a safe upper limit, use a level such as 0.95.
        subject_to: A box, or its limits, on any properties.
        chance: The probability with which those limits must hold, such as 0.9.
    """

    def __init__(
        self,
        name: str,
        level: float = 0.05,
        *,
        minimize: bool = False,
        subject_to: Limits | None = None,
        chance: float | None = None,
    ) -> None:
        self.level = _checked_share("level", level)
        super().__init__(name, 1 - self.level if minimize else self.level, minimize, "quantile")
        self._constrain(subject_to, chance)

    def __repr__(self) -> str:
        options = f"minimize={self.minimize}{self._constraint_in_words()}"
        return f"Quantile({self.name!r}, {self.level:g}, {options})"

    def statistic(self, values: Tensor) -> Tensor:
        return values.quantile(self.level, -1)

    def gain(self, values: Tensor) -> Tensor:
        # The gradient of a band of quantiles rests on many draws, and that of one on two.
        reach = min(self.level, 1 - self.level) / 2
        band = self.level + reach * torch.linspace(-1, 1, 9).to(values)
        return self.sign * values.quantile(band, -1).mean(0)

    def _interval(self, values: np.ndarray) -> intervals.Interval:
        return intervals.upper_quantile_interval(values, 1 - self.level)

    def _estimator(self, count: int) -> str:
        caution = self._caution(count * min(self.level, 1 - self.level))
        return f"the {100 * self.level:g} % quantile of {self.name}, interval from ranks{caution}"


class CVaR(_Tail):
    """Maximise the mean of one property over its worst microstructures.

    Args:
        name: The property.
        share: The share of microstructures that count as the worst.
        minimize: The worst are then those with the highest values, and their mean is made small.
        subject_to: A box, or its limits, on any properties.
        chance: The probability with which those limits must hold, such as 0.9.
    """

    def __init__(
        self,
        name: str,
        share: float = 0.05,
        *,
        minimize: bool = False,
        subject_to: Limits | None = None,
        chance: float | None = None,
    ) -> None:
        super().__init__(name, _checked_share("share", share), minimize, "CVaR")
        self._constrain(subject_to, chance)

    def __repr__(self) -> str:
        options = f"minimize={self.minimize}{self._constraint_in_words()}"
        return f"CVaR({self.name!r}, {self.share:g}, {options})"

    def statistic(self, values: Tensor) -> Tensor:
        count = values.shape[-1]
        weights = (self.share * count - torch.arange(count).to(values)).clamp(0, 1)
        return values.sort(-1, descending=self.minimize).values @ weights / weights.sum()

    def _interval(self, values: np.ndarray) -> intervals.Interval:
        if self.minimize:
            return intervals.upper_mean_interval(values, self.share)
        low, high = intervals.upper_mean_interval(-values, self.share)
        return -high, -low

    def _estimator(self, count: int) -> str:
        side = "highest" if self.minimize else "lowest"
        mean = f"the mean of the {side} {100 * self.share:g} % of {self.name}"
        return f"{mean}, studentised interval{self._caution(count * self.share)}"


class Scatter(Risk):
    """Minimise the scatter of one property at a given mean.

    The score is the root-mean-square distance from that mean, so a missed mean shows in it.

    Args:
        name: The property.
        mean: The mean that it should have.
        subject_to: A box, or its limits, on any properties.
        chance: The probability with which those limits must hold, such as 0.9.
    """

    kind, sign = "scatter", -1

    def __init__(
        self,
        name: str,
        mean: float,
        *,
        subject_to: Limits | None = None,
        chance: float | None = None,
    ) -> None:
        self.name, self.names = name, (name,)
        self.values = finite_values("the mean", {name: mean})
        self.mean = self.values[name]
        self._constrain(subject_to, chance)

    def __repr__(self) -> str:
        return f"Scatter({self.name!r}, mean={self.mean:g}{self._constraint_in_words()})"

    def statistic(self, values: Tensor) -> Tensor:
        return (values - self.mean).square().mean(-1).sqrt()

    def gain(self, values: Tensor) -> Tensor:
        # Without the weight, the mean would give way wherever that lessens the scatter.
        return -(values.var(-1) + MEAN_WEIGHT * (values.mean(-1) - self.mean).square()).sqrt()

    def goal(self) -> Goal:
        return Goal(self._limits(), self.values)

    def distance(self, kappa: Tensor) -> Tensor:
        return (kappa[:, 0] - self.mean).abs()

    def reached(self, kappa: Tensor) -> bool:
        is_near = (kappa[:, 0].mean() - self.mean).abs() <= kappa[:, 0].std()
        return bool(is_near) and super().reached(kappa)

    def _interval(self, values: np.ndarray) -> intervals.Interval:
        distances = np.abs(values - self.mean)
        ceiling = intervals.likely_ceiling(distances)
        low, high = intervals.bounded_mean_interval(distances**2, ceiling**2)
        return low**0.5, high**0.5

    def _estimator(self, count: int) -> str:
        distance = f"the root-mean-square distance of {self.name} from {self.mean:g}"
        return f"{distance}, bootstrap interval"


def _checked_share(key: str, share: float) -> float:
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share < 1:
        raise InputError(f"{key} is {share!r}; give a number between 0 and 1, such as 0.05")
    return float(share)
