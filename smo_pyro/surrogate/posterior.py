"""What the labels leave open about the simulator, as a trained surrogate sees it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from smo_pyro.surrogate.ensemble import PosteriorDraws
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.protocol import Predictor


@dataclass(frozen=True)
class NetworkPosterior:
    predictive: TrainedSurrogate
    log_success: Callable[..., Tensor] | None = None

    def draw(self) -> TrainedSurrogate:
        drawn = copy.deepcopy(self.predictive)
        if drawn.ensemble is not None:
            drawn.ensemble.draws = drawn.ensemble.new_draw()
        return drawn


def side_by_side(draws: Sequence[TrainedSurrogate]) -> Predictor:
    """S draws of one posterior, for microstructures (S, ..., *shape), in one pass."""
    joined = copy.deepcopy(draws[0])
    parts = [one.ensemble.draws for one in draws if one.ensemble and one.ensemble.draws]
    if joined.ensemble is not None and parts:
        joined.ensemble.draws = PosteriorDraws(*map(torch.cat, zip(*parts, strict=True)))
    return joined
