"""Rules that rank candidate microstructures by their predictions: the highest get labelled."""

from collections.abc import Callable
from typing import Any

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.objective import Objective, UtilityObjective
from smo_pyro.support.errors import InputError

Rule = Callable[[TorchDistribution, Any], Tensor]


def utility_variance(prediction: TorchDistribution, objective: UtilityObjective) -> Tensor:
    return objective.variance(prediction)


def log_score(prediction: TorchDistribution, objective: Objective) -> Tensor:
    """The mean log-density at the target samples, or the log of the expected utility."""
    return objective.log_terms(prediction).mean(-1)


def predictive_variance(prediction: TorchDistribution, objective: Objective) -> Tensor:
    """The product of the variances, whose ranking does not depend on units."""
    return 2 * prediction.stddev.log().sum(-1)


def random(prediction: TorchDistribution, objective: Objective) -> Tensor:
    return torch.rand(prediction.batch_shape)


RULES: dict[str, Rule] = {
    "utility-variance": utility_variance,
    "log-score": log_score,
    "predictive-variance": predictive_variance,
    "random": random,
}


def resolve_rule(rule: str | Rule, objective: Objective) -> Rule:
    if callable(rule):
        return rule
    if rule == "auto":
        rule = objective.default_rule
    if rule in objective.unfit_rules:
        raise InputError(f"{objective!r} has no utility; use the rule {objective.default_rule!r}")
    if rule not in RULES:
        raise InputError(f"rule = {rule!r} is unknown; use a function or one of {', '.join(RULES)}")
    return RULES[rule]


def merits(rule: Rule, prediction: TorchDistribution, objective: Objective) -> Tensor:
    """(N,): the rule's answer, checked."""
    values = torch.as_tensor(rule(prediction, objective), dtype=torch.float64).cpu()
    if values.shape != prediction.batch_shape or values.isnan().any():
        raise InputError(
            f"the acquisition rule must return one number per candidate, shape "
            f"{tuple(prediction.batch_shape)} without nan; it returned shape {tuple(values.shape)}"
        )
    return values
