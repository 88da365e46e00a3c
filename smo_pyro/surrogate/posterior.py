"""What the labels leave open about the simulator, as a trained surrogate sees it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.protocol import Predictor


@dataclass(frozen=True)
class NetworkPosterior:
    predictive: TrainedSurrogate
    log_success: Callable[..., Tensor] | None = None

    def draw(self) -> Predictor:
        drawn = copy.deepcopy(self.predictive)
        if drawn.ensemble is not None:
            drawn.ensemble.draw_weights()
        return drawn
