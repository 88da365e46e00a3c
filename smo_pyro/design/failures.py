"""Keeps a search away from where the process or the simulator fails."""

import copy
from dataclasses import replace

import pyro
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.design.problem import Problem
from smo_pyro.surrogate.protocol import Posterior, Predictor


def avoiding_failures(problem: Problem, posterior: Posterior) -> Problem:
    """Its model has one more factor, the chance that all of a draw's labels come. No score has."""
    log_success, forward = posterior.log_success, problem.forward
    if log_success is None:
        return problem

    def model(process: object, surrogate: Predictor, utility: object) -> None:
        chances: list[Tensor] = []

        def watched(microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
            chance = log_success(microstructures, **inputs)
            if forward.structure.call_sizes[len(chances)] > 1:
                chance = chance.sum(-1)
            chances.append(chance)
            return surrogate(microstructures, **inputs)

        forward.model(process, watched, utility)
        pyro.factor("label_comes", sum(chances))

    careful = copy.copy(forward)
    careful.model = model
    return replace(problem, forward=careful)
