"""The probability that every property lies within its limits."""

import math
from collections.abc import Mapping
from typing import Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.identity.description import describe
from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import UtilityObjective, log_mean_exp
from smo_pyro.objectives.quasi_random import even_normals
from smo_pyro.objectives.tilted import BoxNormal
from smo_pyro.support.errors import InputError
from smo_pyro.support.normals import normal_parts

EDGE = 0.02  # of a side's width: how fast the factor falls outside the box
BISECTIONS = 10
TILTED_DRAWS = 8


class Box(UtilityObjective):
    """Maximise the probability that every property lies within its limits.

    Args:
        limits: Each property's (low, high). A side may be infinite, as in
            `Box({"stiffness": (6.75, 9), "conductivity": (8.5, inf)})`.
    """

    names: tuple[str, ...]
    is_indicator = True

    def __init__(self, limits: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(limits, Mapping) or not limits:
            raise InputError(f"a box maps property names to (low, high), not {limits!r}")
        self.limits = {name: _checked_side(name, side) for name, side in limits.items()}
        self.names = tuple(self.limits)
        self._low, self._high = torch.tensor(list(self.limits.values()), dtype=torch.float64).T
        self._edge = EDGE * torch.tensor([_size(*side) for side in self.limits.values()])

    def __repr__(self) -> str:
        return f"Box({self.limits})"

    def overshoot(self, kappa: Tensor) -> Tensor:
        """(..., P): how far above (+) or below (-) its limits each property is."""
        self.check_columns(kappa)
        return kappa - kappa.clamp(self._low.to(kappa), self._high.to(kappa))

    def value(self, kappa: Tensor) -> Tensor:
        return (self.overshoot(kappa) == 0).all(-1).double()

    def log_value(self, kappa: Tensor) -> Tensor:
        return -(self.overshoot(kappa) / self._edge.to(kappa)).square().sum(-1) / 2

    def tilt(self, prediction: TorchDistribution) -> TorchDistribution:
        self.check_columns(prediction)
        parts = normal_parts(prediction)
        return BoxNormal(*parts, self._low, self._high) if parts else super().tilt(prediction)

    def promise(self, prediction: TorchDistribution) -> Tensor:
        return promise_in_box(self, prediction)

    def goal(self) -> Goal:
        return Goal(limits=self.limits)

    def fingerprint(self) -> object:
        if type(self) is Box:
            return describe(self.limits)
        return super().fingerprint()

    def tempered(self, prediction: TorchDistribution, ess: float) -> Self:
        """The tightest widening of the box whose weights keep an effective sample size of `ess`."""
        if self.effective_share(prediction) >= ess:
            return self
        mean, reach = prediction.mean, 3 * prediction.stddev
        below = self.overshoot((mean - reach).amin(0)).clamp(max=0).tolist()
        above = self.overshoot((mean + reach).amax(0)).clamp(min=0).tolist()

        def widened(share: float) -> dict[str, tuple[float, float]]:
            sides = zip(self.limits.items(), below, above, strict=True)
            return {name: (a + share * down, b + share * up) for (name, (a, b)), down, up in sides}

        tight, wide = 0.0, 1.0
        for _ in range(BISECTIONS):
            middle = (tight + wide) / 2
            enough = type(self)(widened(middle)).effective_share(prediction) >= ess
            tight, wide = (tight, middle) if enough else (middle, wide)
        return type(self)(widened(wide))


def promise_in_box(utility: UtilityObjective, prediction: TorchDistribution) -> Tensor:
    """(...): the log of the mean of a utility that is zero outside the box into which it tilts."""
    tilted = utility.tilt(prediction)
    if not isinstance(tilted, BoxNormal):
        return UtilityObjective.promise(utility, prediction)
    normals = torch.tensor(even_normals(TILTED_DRAWS, tilted.event_shape[0])).to(tilted.loc)
    kappa = tilted.from_residual(normals.view(TILTED_DRAWS, *[1] * len(tilted.batch_shape), -1))
    log_weights = prediction.log_prob(kappa) - tilted.log_prob(kappa)
    return log_mean_exp(log_weights + utility.log_value(kappa), 0)


def _checked_side(name: str, side: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, side)
    except (TypeError, ValueError):
        raise InputError(f"the box for {name!r} must be (low, high), not {side!r}") from None
    if not low < high:
        raise InputError(f"the box for {name!r} is empty or reversed: {low} is not below {high}")
    return low, high


def _size(low: float, high: float) -> float:
    """A length in the property's own units."""
    if math.isfinite(high - low):
        return high - low
    return min(abs(low), abs(high)) if 0 < min(abs(low), abs(high)) < math.inf else 1.0
