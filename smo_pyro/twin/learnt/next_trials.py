"""The settings to try next."""

import torch

from smo_pyro.twin.learnt.descriptors import anisotropies
from smo_pyro.twin.learnt.options import Trials
from smo_pyro.twin.learnt.process import regression

CANDIDATES = 512
DIGITS = 3  # of a setting's range


def next_trials(trials: Trials, count: int) -> list[dict[str, float]]:
    """The settings whose pictures would most reduce the uncertainty, summed over the ranges.

    Each is chosen as if those before it had been tried.
    """
    posterior, settings = regression(trials, torch.device("cpu")), trials.settings
    sobol = torch.quasirandom.SobolEngine(len(settings), scramble=True, seed=0)
    points = sobol.draw(CANDIDATES, dtype=torch.float64)
    covariance = posterior.scaled.covariance(points)
    noise = (posterior.noise / posterior.spread[:, 0])[:, None] ** 2
    # Levels, fineness and stretch count: the rest is noisy in any one picture.
    main = trials.phases + anisotropies(len(trials.periodic))
    covariance, noise, chosen = covariance[:main], noise[:main], list[int]()
    for _ in range(count):
        variances = covariance.diagonal(0, 1, 2) + noise
        gains = ((covariance**2).sum(1) / variances).sum(0)
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        column = covariance[:, :, best] / variances[:, best, None].sqrt()
        covariance = covariance - column[:, :, None] * column[:, None, :]
    return [
        {
            name: _rounded(float(one.value_at(position)), one.low, one.high, one.log)
            for (name, one), position in zip(settings.items(), row, strict=True)
        }
        for row in points[chosen].tolist()
    ]


def _rounded(value: float, low: float, high: float, log: bool) -> float:
    scale = min(value, high - low) if log else high - low
    exponent = int(f"{scale:e}".partition("e")[2])
    return min(max(round(value, DIGITS - 1 - exponent), low), high)
