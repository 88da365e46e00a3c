"""What a score is computed from: all of the model's factor "utility"."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from smo_pyro.inference.execution import Execution
from smo_pyro.objectives.objective import Objective, UtilityObjective
from smo_pyro.objectives.score import Score, mean_score, probability_score
from smo_pyro.support.errors import InputError

LOG_ZERO = -1e30  # finite, so that a model may multiply it by zero


def exact_log_value(objective: UtilityObjective, kappa: Tensor) -> Tensor:
    """The log-utility without the soft edges that inference needs."""
    return objective.value(kappa).log().clamp(min=LOG_ZERO).to(kappa.dtype)


@dataclass(frozen=True)
class Outcomes:
    values: Tensor
    """(rows, P): what the utility was given, after any noise or mixing that the model adds."""
    factors: Tensor | None = None
    """(N,): each draw's utility, where the factor is more than one `log_value`."""

    @classmethod
    def of(cls, executions: Iterable[Execution]) -> Self:
        values, factors = [], []
        for done in executions:
            values.append(done.outcomes().cpu())
            if not done.is_plain:
                factors.append(done.log_prob("utility").double().exp().cpu())
        if not all(part.isfinite().all() for part in factors):
            raise InputError(
                'the factor "utility" holds the logarithm of a utility, but its exponential is '
                "nan or infinite; check the terms that the model adds to utility.log_value"
            )
        return cls(torch.cat(values), torch.cat(factors) if factors else None)

    def utilities(self, objective: UtilityObjective) -> Tensor:
        """(N,)"""
        return objective.value(self.values) if self.factors is None else self.factors

    def are_hits(self, objective: Objective) -> bool:
        """Whether the mean utility is a probability."""
        utility = objective.as_utility()
        if utility is None or not utility.is_indicator:
            return False
        return self.factors is None or bool(((self.factors == 0) | (self.factors == 1)).all())

    def score(self, objective: Objective) -> Score:
        if self.factors is None:
            return replace(objective.score(self.values), sign=objective.sign)
        estimate = probability_score if self.are_hits(objective) else mean_score
        return estimate(self.factors.numpy())
