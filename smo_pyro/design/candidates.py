"""The one way of exploring: searches under draws from the posterior (Thompson sampling)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.design.maximise import maximise
from smo_pyro.design.problem import Problem
from smo_pyro.design.recipe import Manner
from smo_pyro.design.side_by_side import ascended, can_share_a_batch
from smo_pyro.inference.forward import Design
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.posterior import side_by_side
from smo_pyro.surrogate.prediction import Prediction
from smo_pyro.surrogate.protocol import Posterior, Predictor


@dataclass(frozen=True)
class Plausible:
    """One draw from the posterior, perhaps corrected by solves that it has not seen."""

    draw: Predictor
    offset: Tensor = torch.zeros(1)  # noqa: RUF009
    width: Tensor = torch.ones(1)  # noqa: RUF009
    """A factor on the deviation of each property."""

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        prediction = self.draw(microstructures, **inputs)
        if isinstance(prediction, Prediction):
            return prediction.corrected(self.offset, self.width)
        return prediction


def optima_under(
    problem: Problem,
    posterior: Posterior,
    simulators: Sequence[Plausible],
    starts: Sequence[Design],
    manner: Manner,
) -> list[Design]:
    """A local search from each start, under its own simulator."""
    options = problem.inference
    particles = max(2, int(problem.recipe.candidate_particles * options.particles))
    options = options.replace(particles=particles, step_size=manner.step * options.step_size)
    if not (starts and can_share_a_batch(problem, posterior)):
        pairs = zip(simulators, starts, strict=True)
        return [maximise(problem, *pair, options, manner.smoothing).design for pair in pairs]
    if problem.forward.objective.form != "factor":  # it judges a whole population
        options = options.replace(particles=2 * particles)
    optima, size = [], max(1, problem.forward.chunk // options.particles)
    for first in range(0, len(starts), size):
        rows = slice(first, first + size)
        joined = _side_by_side(simulators[rows])
        optima += ascended(problem, posterior, joined, starts[rows], options, manner)
    return optima


def _side_by_side(simulators: Sequence[Plausible]) -> Plausible:
    """For microstructures (S, K, *shape)."""
    draws = [cast(TrainedSurrogate, one.draw) for one in simulators]
    offsets = torch.stack(torch.broadcast_tensors(*(one.offset.float() for one in simulators)))
    widths = torch.stack(torch.broadcast_tensors(*(one.width.float() for one in simulators)))
    return Plausible(side_by_side(draws), offsets[:, None], widths[:, None])
