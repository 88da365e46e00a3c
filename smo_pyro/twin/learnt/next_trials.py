"""The settings to try next."""

import torch
from torch import Tensor

from smo_pyro.process.function import space_of
from smo_pyro.process.setting import Value
from smo_pyro.process.space import SettingSpace
from smo_pyro.twin.learnt.descriptors import anisotropies
from smo_pyro.twin.learnt.process import LearntProcess, regression

CANDIDATES = 512


def next_trials(process: LearntProcess, count: int) -> list[dict[str, Value]]:
    """The settings whose pictures would most reduce the uncertainty, over all that are allowed."""
    space = space_of(process)
    everywhere = candidates = _spread_over(space)
    if space.per_batch:
        (first,) = _most_telling(process, everywhere, candidates, 1)
        shared = space.dialled(first)
        space = space.holding({name: shared[name] for name in space.per_batch})
        candidates = _spread_over(space)
    return [space.dialled(row) for row in _most_telling(process, everywhere, candidates, count)]


def _spread_over(space: SettingSpace) -> Tensor:
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return space.numbers(space.random_phi(CANDIDATES)).unique(dim=0)


def _most_telling(
    process: LearntProcess, everywhere: Tensor, candidates: Tensor, count: int
) -> Tensor:
    """Rows of `candidates`, each chosen as if those before it had been tried."""
    trials = process.trials
    posterior = regression(trials, torch.device("cpu"))
    # Levels, fineness and stretch count: the rest is noisy in any one picture.
    main = trials.phases + anisotropies(len(trials.periodic))
    points = process._points(torch.cat([candidates, everywhere]))
    covariance = posterior.scaled.covariance(points)[:main, : len(candidates)]
    noise = (posterior.noise / posterior.spread[:, 0])[:main, None] ** 2
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        variances = covariance.diagonal(0, 1, 2) + noise
        gains = (covariance[..., len(candidates) :].square().sum(2) / variances).sum(0)
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        row = covariance[:, best] / variances[:, best, None].sqrt()
        covariance = covariance - row[:, : len(candidates), None] * row[:, None, :]
    return candidates[chosen]
