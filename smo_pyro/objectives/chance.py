"""A chance constraint: the properties must lie in a box with at least some probability."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.box import Box
from smo_pyro.objectives.multiplier import Multiplier
from smo_pyro.objectives.objective import PopulationObjective
from smo_pyro.objectives.quasi_random import even_draws
from smo_pyro.objectives.score import Score
from smo_pyro.support.errors import InputError

type Limits = Box | Mapping[str, tuple[float, float]]

# These two are in standard deviations of the constrained property, like the slack.
SAFETY = 0.05  # half the error of a search, so that most designs end on the allowed side
TOLERANCE = 0.3  # a violation of this size costs a factor of e when designs are ranked
OUTSIDE_PER_PARTICLE = 0.3  # draws beyond the limits that a step should expect
MOST_POPULATION = 32
PREDICTIVE_DRAWS = 8


class ChanceConstraint:
    """`names` are the objective's own properties. Those of the box follow them as columns."""

    def __init__(self, names: tuple[str, ...], subject_to: Limits | None, chance: object) -> None:
        if subject_to is None:
            raise InputError("chance needs subject_to, the limits that should hold so often")
        if isinstance(chance, bool) or not isinstance(chance, int | float) or not 0 < chance < 1:
            raise InputError(
                f"chance is {chance!r}; say how often the limits should hold, as a number between "
                "0 and 1, such as 0.9"
            )
        self.box = subject_to if isinstance(subject_to, Box) else Box(subject_to)
        if not any(math.isfinite(end) for side in self.box.limits.values() for end in side):
            raise InputError("subject_to has no finite limit; give one, or leave it out")
        self.chance = float(chance)
        self.names = tuple(dict.fromkeys([*names, *self.box.names]))
        self._columns = [self.names.index(name) for name in self.box.names]

    def __str__(self) -> str:
        return f"subject_to={self.box.limits}, chance={self.chance:g}"

    @property
    def population(self) -> int:
        return min(max(4, math.ceil(OUTSIDE_PER_PARTICLE / (1 - self.chance))), MOST_POPULATION)

    def scored(self, score: Score, kappa: Tensor) -> Score:
        chance = self.box.score(kappa[:, self._columns])
        return replace(score, chance=chance, required=self.chance)

    def holds(self, kappa: Tensor) -> Tensor:
        """(..., N, P) -> (...): the share of the draws that lie in the box."""
        return self.box.value(kappa[..., self._columns]).mean(-1)

    def slack(self, draws: Tensor) -> Tensor:
        """(..., N, D, P), D draws for each of N microstructures -> (...), negative if violated.

        It is how far inside the box the draw lies that must just be inside. Unlike the
        probability, this has a gradient at any distance from the box.
        """
        values = draws[..., self._columns].flatten(-3, -2).double()
        low, high = values.new_tensor(list(self.box.limits.values())).T
        fixed = values.detach()
        scatter = fixed.std(-2, keepdim=True).maximum(1e-4 * fixed.abs().mean(-2, keepdim=True))
        depth = torch.minimum(values - low, high - values) / scatter.clamp(min=1e-300)
        # The lowest of N draws has on average 1 / (N + 1) of the distribution below it.
        count = draws.shape[-3]
        level = min(max(((count + 1) * (1 - self.chance) - 1) / max(count - 1, 1), 0.0), 1.0)
        band = level + min(level, 1 - level) / 2 * torch.linspace(-1, 1, 5).to(values)
        return depth.amin(-1).quantile(band, -1).mean(0) - SAFETY

    def penalised(self, merit: Tensor, draws: Tensor) -> Tensor:
        """Ranks designs: a slight violation costs little, and a clear one more than any gain."""
        violation = (-self.slack(draws) / TOLERANCE).clamp(0, 1e6)
        return merit - (violation**4).to(merit)


class Constrainable(PopulationObjective):
    """An objective on a population that may have a chance constraint.

    Its terms are (..., N, D * P): D draws of the properties for each of N microstructures.
    """

    names: tuple[str, ...]
    _constraint: ChanceConstraint | None = None

    def _constrain(self, subject_to: Limits | None, chance: float | None) -> None:
        if subject_to is None and chance is None:
            return
        self._constraint = found = ChanceConstraint(self.names, subject_to, chance)
        self.names, self.population = found.names, found.population
        self.limits, self.chance = found.box.limits, found.chance

    @abstractmethod
    def free_merit(self, terms: Tensor) -> Tensor:
        """`log_merit` without the constraint."""

    @abstractmethod
    def free_score(self, kappa: Tensor) -> Score: ...

    def log_terms(self, prediction: TorchDistribution) -> Tensor:
        return prediction.rsample((PREDICTIVE_DRAWS,)).movedim(0, -2).flatten(-2)

    def draws_in(self, terms: Tensor) -> Tensor:
        """(..., N, D, P)"""
        return terms.unflatten(-1, (-1, len(self.names)))

    def log_merit(self, terms: Tensor) -> Tensor:
        merit = self.free_merit(terms)
        if self._constraint is None:
            return merit
        return self._constraint.penalised(merit, self.draws_in(terms))

    def step_merit(self, terms: Tensor, multiplier: Multiplier) -> Tensor:
        merit = self.free_merit(terms)
        if self._constraint is None:
            return merit
        return multiplier.lagrangian(merit, self._constraint.slack(self.draws_in(terms)))

    def promise(self, prediction: TorchDistribution) -> Tensor:
        return self.log_merit(even_draws(prediction))

    def score(self, kappa: Tensor) -> Score:
        score = replace(self.free_score(kappa), sign=self.sign)
        if self._constraint is None:
            return score
        return self._constraint.scored(score, kappa)

    def surplus(self, kappa: Tensor) -> Tensor:
        if self._constraint is None:
            return super().surplus(kappa)
        return self._constraint.holds(kappa) - self._constraint.chance

    def reached(self, kappa: Tensor) -> bool:
        return self._constraint is None or bool(self._constraint.holds(kappa) > 0)

    def _limits(self) -> dict[str, tuple[float, float]]:
        return {} if self._constraint is None else self._constraint.box.limits

    def _constraint_in_words(self) -> str:
        return "" if self._constraint is None else f", {self._constraint}"
