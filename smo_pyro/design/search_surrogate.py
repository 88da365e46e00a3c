"""The surrogate as a search sees it."""

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.design.recipe import Recipe
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.surrogate.prediction import Prediction, without_caps
from smo_pyro.surrogate.protocol import Predictor

DRAWS = 64


class SearchSurrogate:
    """Its predictions are never narrower than the share `smoothing` of a design's own scatter."""

    def __init__(
        self,
        forward: ForwardModel,
        design: Design,
        surrogate: Predictor,
        smoothing: float = Recipe.refining.smoothing,
    ) -> None:
        means: list[Tensor] = []

        def watched(microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
            prediction = without_caps(surrogate(microstructures, **inputs))
            means.append(prediction.mean.flatten(0, -2))
            return prediction

        forward.merit(design, DRAWS, watched)
        self.surrogate = surrogate
        self.floor = smoothing * torch.cat(means).double().std(0)

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        return smoothed(without_caps(self.surrogate(microstructures, **inputs)), self.floor)


def smoothed(prediction: TorchDistribution, floor: Tensor) -> TorchDistribution:
    """With deviations of at least `floor` (..., P)."""
    if isinstance(prediction, Prediction):
        return prediction.widened_to(floor)
    return prediction
