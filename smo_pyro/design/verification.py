"""Scores from fresh solves, which never reach training, selection or stopping."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.study import Study
from smo_pyro.errors import RunError
from smo_pyro.inference.forward import Design, Draws, ForwardModel
from smo_pyro.labels.record import Specimens
from smo_pyro.objectives.score import Score


@dataclass(frozen=True)
class Trial:
    """Fresh draws of a design, waiting for their solves."""

    design: Design
    draws: Draws
    specimens: Specimens


@dataclass(frozen=True)
class Verification:
    score: Score
    specimens: Specimens  # those that the score rests on
    kappa: Tensor  # their solved properties
    outcomes: Tensor  # what the utility sees: kappa, after any noise that the model adds


def draw_trial(forward: ForwardModel, design: Design, count: int) -> Trial:
    draws = forward.draw(design, count)
    return Trial(design, draws, draws.specimens(label_seeds(len(draws.microstructures))))


def score_trial(
    study: Study, forward: ForwardModel, trial: Trial, values: np.ndarray
) -> Verification:
    """`values` (specimens, outputs) has a row of NaN for a failed solve."""
    kappa, good = solved_properties(study, values)
    sites = {name: value[good] for name, value in trial.draws.sites.items()}
    outcomes = forward.outcomes(trial.design, sites, kappa.float())
    score = replace(study.objective.score(outcomes), failed=int((~good).sum()))
    return Verification(score, trial.specimens[good.numpy()], kappa, outcomes)


def solved_properties(study: Study, values: np.ndarray) -> tuple[Tensor, Tensor]:
    """The properties of the solves that succeeded, and which those were."""
    good = np.isfinite(values).all(1)
    if good.sum() < 2:
        raise RunError(f"only {good.sum()} of {len(good)} verification solves succeeded")
    return torch.from_numpy(values[good][:, study.columns]), torch.from_numpy(good)
