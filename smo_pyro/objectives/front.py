"""The trade-off between the means of two or three properties."""

import copy
import itertools
from collections.abc import Sequence
from typing import Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import PopulationObjective, log_mean_exp
from smo_pyro.objectives.score import Score, bootstrap_score
from smo_pyro.options import FEWEST_LABELS
from smo_pyro.support.errors import InputError

MOST_DESIGNS = 64
SIDE_WEIGHT = 0.03  # keeps a search from giving up a property for nothing
SOFTNESS = 0.05  # of the front's extent
LATTICE = 12


class Front(PopulationObjective):
    """Designs spread along the front on which no property's mean gains unless another's loses.

    Args:
        maximize: The properties that should be large.
        minimize: Those that should be small. There must be two or three in all.
        designs: How many designs to find. They share one surrogate and one budget.
    """

    names: tuple[str, ...]
    population = 1

    @property
    def sign(self) -> int:  # type: ignore[override]
        return 1 if self.maximize else -1

    def __init__(
        self, maximize: Sequence[str] = (), minimize: Sequence[str] = (), designs: int = 8
    ) -> None:
        self.maximize, self.minimize = (
            (names,) if isinstance(names, str) else tuple(names) for names in (maximize, minimize)
        )
        self.names, self.designs = (*self.maximize, *self.minimize), designs
        if len(self.names) not in (2, 3) or len(set(self.names)) < len(self.names):
            raise InputError(f"a front needs two or three different properties, not {self.names}")
        if not isinstance(designs, int) or not len(self.names) <= designs <= MOST_DESIGNS:
            raise InputError(
                f"designs is {designs!r}; give a whole number, {len(self.names)} to {MOST_DESIGNS}"
            )
        self._scale = torch.ones(len(self.names), dtype=torch.float64)
        self._origin: Tensor | None = None
        self._weights = torch.ones_like(self._scale)

    def __repr__(self) -> str:
        return f"Front(maximize={self.maximize}, minimize={self.minimize}, designs={self.designs})"

    @property
    def signs(self) -> Tensor:
        return torch.tensor([1.0] * len(self.maximize) + [-1.0] * len(self.minimize)).double()

    def towards_end(self, column: int, scale: Tensor) -> Self:
        """The search for the best mean of one property. `scale` (P,) is each one's spread."""
        aim = copy.copy(self)
        aim._scale, aim._weights = scale, torch.full_like(scale, SIDE_WEIGHT)
        aim._weights[column] = 1
        return aim

    def between(self, ends: Tensor, least_scale: Tensor) -> list[Self]:
        """The searches for the other designs, given the means (P, P) at the front's ends.

        Each starts from a point between the ends, and raises the property that gains least. This
        also finds the hollow parts of a front, which no weighted sum does.
        """
        aims = []
        for shares in _spread(len(self.names), self.designs - len(self.names)):
            aims.append(aim := copy.copy(self))
            aim._scale = (ends.amax(0) - ends.amin(0)).maximum(least_scale)
            aim._origin, aim._weights = shares @ ends, torch.full_like(shares, SIDE_WEIGHT)
        return aims

    def log_terms(self, prediction: TorchDistribution) -> Tensor:
        return prediction.mean

    def log_merit(self, terms: Tensor) -> Tensor:
        means = terms.double().mean(-2)
        origin = 0 if self._origin is None else self._origin.to(means)
        gains = self.signs.to(means) * (means - origin) / self._scale.to(means)
        merit = gains @ self._weights.to(means)
        if self._origin is not None:
            merit = merit - SOFTNESS * log_mean_exp(-gains / SOFTNESS, -1)
        return merit.to(terms.dtype)

    def score(self, kappa: Tensor) -> Score:
        estimator = f"the mean of {self.names[0]}"
        return bootstrap_score(lambda v: v.mean(-1), kappa[:, 0].double(), "mean", estimator)

    def goal(self) -> Goal:
        extremes = dict.fromkeys(self.maximize, "large") | dict.fromkeys(self.minimize, "small")
        return Goal(extremes=extremes)

    def check_study(self, names: tuple[str, ...], verify: int) -> None:
        fewest = FEWEST_LABELS * self.designs
        if verify < fewest:
            raise InputError(f"the front's designs share budget.verify; raise it to {fewest}")

    def distance(self, kappa: Tensor) -> Tensor:
        return -(self.signs * kappa).argsort(0).argsort(0).amin(1).double()

    def reached(self, kappa: Tensor) -> bool:
        return True


def _spread(corners: int, count: int) -> Tensor:
    """(count, corners): shares that add up to 1, far from each other and from the corners."""
    if corners == 2:
        along = torch.linspace(0, 1, count + 2, dtype=torch.float64)[1:-1]
        return torch.stack([1 - along, along], 1)
    steps = [p for p in itertools.product(range(LATTICE + 1), repeat=corners) if sum(p) == LATTICE]
    lattice, chosen = torch.tensor(steps).double() / LATTICE, torch.eye(corners).double()
    for _ in range(count):
        chosen = torch.cat([chosen, lattice[torch.cdist(lattice, chosen).amin(1).argmax(), None]])
    return chosen[corners:]
