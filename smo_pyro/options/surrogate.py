"""The table [surrogate]."""

from typing import Annotated, Any

from pydantic import Field

from smo_pyro.options.base import Count, OptionTable, Positive, Share


class Surrogate(OptionTable):
    """The surrogate and its training.

    Args:
        network: "pooled" or "paper"; a torch module or function from microstructures to a
            distribution; or a `TrainedSurrogate`, to train a copy further.
        ensemble: How many networks are trained, from different weights.
        covariance: "full" or "diagonal", for the built-in networks.
        derivatives: Also learn each label's derivative by each pixel, where the simulator has it.
        helpers: Also learn from quick conduction solves of many more microstructures.
        steps: Optimiser steps a round: by default 240 in the first and half that later, or three
            passes over the labels if more.
        batch_size: Labels a step.
        step_size: AdamW's learning rate.
        weight_decay: AdamW's weight decay.
        augment: Also train on mirrored and transposed images, where their labels are known.
        holdout: The share of the labels at the design that are plain draws, to calibrate.
    """

    network: Any = "pooled"
    ensemble: Annotated[int, Field(ge=1, le=64)] = 1
    covariance: str = "full"
    derivatives: bool = True
    helpers: bool = True
    steps: Count | None = None
    batch_size: Count = 16
    step_size: Positive = 5e-3
    weight_decay: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.01
    augment: bool = True
    holdout: Share = 0.4
