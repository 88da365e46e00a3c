"""Scores from fresh solves, which never reach training, selection or stopping."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.study import Study
from smo_pyro.errors import RunError
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.objectives.score import Score

logger = logging.getLogger(__name__)

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(microstructures, seeds) -> (N, outputs), with nan for a failed solve."""


@dataclass(frozen=True)
class Verification:
    score: Score
    microstructures: Tensor
    kappa: Tensor
    outcomes: Tensor  # what the utility sees: kappa, after any noise that the model adds


def solved_properties(study: Study, images: Tensor, solve: Solve) -> tuple[Tensor, Tensor]:
    """The properties of the solves that succeeded, and which those were."""
    outputs = solve(images.numpy(), label_seeds(len(images)))
    good = np.isfinite(outputs).all(1)
    if good.sum() < 2:
        raise RunError(f"only {good.sum()} of {len(good)} verification solves succeeded")
    if not good.all():
        logger.warning("The score leaves out %d solves that failed", (~good).sum())
    return torch.from_numpy(outputs[good][:, study.columns]), torch.from_numpy(good)


def verify_design(
    study: Study, forward: ForwardModel, design: Design, count: int, solve: Solve
) -> Verification:
    draws = forward.draw(design, count)
    kappa, good = solved_properties(study, draws.microstructures, solve)
    sites = {name: value[good] for name, value in draws.sites.items()}
    outcomes = forward.outcomes(design, sites, kappa.float())
    score = replace(study.objective.score(outcomes), failed=int((~good).sum()))
    return Verification(score, draws.microstructures[good], kappa, outcomes)
