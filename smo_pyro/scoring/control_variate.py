"""A narrower score from few verification solves, with cheap solves as a control variate."""

from dataclasses import replace

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from smo_pyro.objectives.intervals import MISS
from smo_pyro.objectives.objective import UtilityObjective
from smo_pyro.objectives.score import Score
from smo_pyro.surrogate.regression import regress
from smo_pyro.surrogate.scaling import Scaling

FOLDS = 8
MOST_RESIDUALS = 32
FARTHEST = 5.0  # standard deviations of a cheap output
UNSEEN_MISSES = 1.0  # wrong guesses that a short run of right ones cannot rule out


def controlled_score(
    objective: UtilityObjective, plain: Score, kappa: Tensor, paired: np.ndarray, extra: np.ndarray
) -> Score:
    """`paired` (N, C) are the cheap outputs of the draws whose properties are `kappa` (N, P), and
    `extra` (M, C) those of further draws. A failed cheap solve is NaN.

    A guess of each draw's utility from its cheap outputs is subtracted, and the guess's mean over
    the further draws is added back. No draw takes part in fitting its own guess, so the estimate
    has no bias, however poor the guess.
    """
    scaling = Scaling(extra.shape[1], linear=False)
    scaling.fit(torch.from_numpy(extra))
    x, further = (_terms(scaling, outputs) for outputs in (paired, extra))
    misses, expected = objective.value(kappa).double().clone(), torch.zeros(len(extra)).double()
    for fold in range(FOLDS):
        inside = torch.arange(len(kappa)) % FOLDS == fold
        guesses = _guessed(objective, x[~inside], kappa[~inside], torch.cat([x[inside], further]))
        misses[inside] -= guesses[: -len(extra)]
        expected += guesses[-len(extra) :] * inside.double().mean()
    count, is_probability = len(kappa), plain.kind == "probability"
    value = float(misses.mean() + expected.mean())
    variance = (misses.var() + is_probability * UNSEEN_MISSES / count) / count
    margin = float(stats.t.ppf(0.975, count - 1) * (variance + expected.var() / len(extra)).sqrt())
    if not np.isfinite(value + margin):  # a user's utility, beyond its range
        return plain
    if is_probability:  # no surer than the plain interval is of draws that all agree
        margin = max(margin, 1 - MISS ** (1 / count))
    ends = np.clip([value, value - margin, value + margin], 0, 1 if is_probability else np.inf)
    value, low, high = ends.tolist()
    estimator = f"mean of draws, with {len(extra)} more cheap ones as a control variate, t interval"
    return replace(plain, value=value, low=low, high=high, estimator=estimator)


def _terms(scaling: Scaling, outputs: np.ndarray) -> Tensor:
    """(N, C) -> (N, C + 1), the last of them 1."""
    standard = scaling(torch.from_numpy(outputs)).nan_to_num().clamp(-FARTHEST, FARTHEST)
    return torch.nn.functional.pad(standard.double(), [0, 1], value=1.0)


def _guessed(objective: UtilityObjective, x: Tensor, kappa: Tensor, wanted: Tensor) -> Tensor:
    """(len(wanted),): the mean utility of a linear fit of `kappa` to `x`, over its residuals."""
    scaling, count = Scaling(kappa.shape[1], linear=False), x.shape[1] - 1
    scaling.fit(kappa)
    slopes, residuals = [], []
    for y in scaling(kappa).double().T:
        fit = regress(x[:, None], y[:, None], torch.arange(count), x.new_full([count], 1 / count))
        slopes.append(fit.slopes)
        residuals.append(y - fit.left_out(x[:, None], y[:, None])[0])
    errors = torch.stack(residuals, 1)[:MOST_RESIDUALS]
    standard = ((wanted @ torch.stack(slopes, 1))[:, None] + errors).flatten(0, 1).float()
    values = scaling.restored(standard, torch.eye(kappa.shape[1]))[0]
    return objective.value(values).double().reshape(len(wanted), -1).mean(1)
