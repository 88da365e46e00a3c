"""The table [surrogate]."""

from typing import Annotated, Any

from pydantic import Field

from smo_pyro.settings.base import Count, Positive, Settings, Share


class Surrogate(Settings):
    """The surrogate and its training."""

    network: Any = "pooled"
    """A name; a torch module or function from microstructures to a distribution; or a
    `TrainedSurrogate`, to train a copy further."""
    ensemble: Annotated[int, Field(ge=1, le=64)] = 1
    covariance: str = "full"
    derivatives: bool = True
    """Also learn from the derivative of each label by each pixel, where the simulator has it."""
    steps: Count | None = None
    """Optimiser steps per round: by default 300, or three passes over the labels if more."""
    batch_size: Count = 16
    step_size: Positive = 5e-3
    weight_decay: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.01
    augment: bool = True
    holdout: Share = 0.4
    """Share of each round's labels that calibrates the surrogate, and trains it a round later."""
