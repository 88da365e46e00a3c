"""BoTorch on the settings alone: one process call and one label for each point."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, GenericMCObjective, PosteriorMean
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.mlls import ExactMarginalLogLikelihood
from settings_problems import Problem
from torch import Tensor
from torch.special import log_ndtr

FIRST = 16
BATCHES = ((32, 8), (128, 16), (np.inf, 32))  # below so many labels, so many at once
CANDIDATES = 2048


def log_chance(mean: Tensor, deviation: Tensor, limits: Tensor) -> Tensor:
    """Of the box, for independent normal properties (..., P)."""
    offset, half = (mean - limits.mean(0)).abs(), (limits[1] - limits[0]) / 2
    near, far = log_ndtr((half - offset) / deviation), log_ndtr((-half - offset) / deviation)
    return (near + (-(far - near).expm1()).log()).sum(-1)


class Chance(AcquisitionFunction):
    """The log-probability of the box at the next label, by a model of the log-properties."""

    def __init__(self, model: SingleTaskGP, limits: Tensor, learn_scatter: bool) -> None:
        super().__init__(model)
        self.limits, self.scatter = limits, None
        points = model.train_inputs[0][0]
        with torch.no_grad():
            noisy, plain = (model.posterior(points[:1], observation_noise=n) for n in (True, False))
            self.noise = (noisy.variance - plain.variance)[0]
            precision = model.likelihood(model.forward(model.train_inputs[0])).precision_matrix
            centred = model.train_targets - model.mean_module.constant[:, None]
            errors = (precision @ centred[..., None])[..., 0] / precision.diagonal(0, 1, 2).sqrt()
        if learn_scatter:
            # Cube roots of squared errors are nearly normal (Wilson and Hilferty).
            roots = errors.T.abs() ** (2 / 3)
            self.scatter = _fitted(points, roots / roots.mean(0))

    def noise_at(self, points: Tensor) -> Tensor:
        if self.scatter is None:
            return self.noise
        return self.noise * self.scatter.posterior(points).mean.clamp(min=0.3) ** 3

    def forward(self, points: Tensor) -> Tensor:
        posterior = self.model.posterior(points)
        deviation = (posterior.variance + self.noise_at(points)).sqrt()
        return log_chance(posterior.mean, deviation, self.limits)[..., 0]


def _fitted(points: Tensor, values: Tensor) -> SingleTaskGP:
    model = SingleTaskGP(points, values)
    options = {"options": {"maxiter": 50}}
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model), optimizer_kwargs=options)
    return model


def _optimised(acquisition: AcquisitionFunction, size: int, count: int, **options) -> Tensor:
    bounds = torch.tensor([[0.0] * size, [1.0] * size], dtype=torch.float64)
    return optimize_acqf(
        acquisition, bounds, count, retry_on_optimization_warning=False, **options
    )[0]


def _best(merit: AcquisitionFunction, points: Tensor) -> Tensor:
    """BoTorch's own random starts often miss a narrow box, so the labelled points compete too."""
    starts = torch.cat([points, torch.rand(512, points.shape[1], dtype=torch.float64)])[:, None]
    with torch.no_grad():
        starts = starts[merit(starts).topk(8).indices]
    options = {"batch_initial_conditions": starts, "options": {"maxiter": 60}}
    return _optimised(merit, points.shape[1], 1, num_restarts=8, **options)


def _improving(model: SingleTaskGP, points: Tensor, count: int, objective=None) -> Tensor:
    sampler = SobolQMCNormalSampler(torch.Size([64]))
    acquisition = qLogNoisyExpectedImprovement(model, points, sampler, objective)
    options = {"raw_samples": 64, "options": {"maxiter": 50, "sample_around_best": True}}
    return _optimised(acquisition, points.shape[1], count, num_restarts=2, **options)


@torch.no_grad()
def _thompson(chance: Chance, best: Tensor, count: int) -> Tensor:
    """Among candidates at many distances from the best design."""
    radii = torch.logspace(-1.7, -0.3, CANDIDATES, dtype=torch.float64)[:, None]
    candidates = (best + radii * torch.randn(CANDIDATES, best.shape[1])).clamp(0, 1)
    means = draw_matheron_paths(chance.model, torch.Size([count]))(candidates)
    means = means if means.shape[-1] == len(chance.noise) else means.mT
    deviation = torch.cat(
        [chance.noise_at(c[:, None]).expand(len(c), 1, -1) for c in candidates.split(256)]
    )
    return candidates[log_chance(means, deviation[:, 0].sqrt(), chance.limits).argmax(1)]


@torch.no_grad()
def _local(chance: Chance, best: Tensor, count: int) -> Tensor:
    """Each the likeliest of a few steps from the best design, as in a trust region."""
    radii = torch.logspace(-1.7, -0.6, count, dtype=torch.float64)[:, None]
    steps = (best + radii * torch.randn(6, count, best.shape[1])).clamp(0, 1)
    return steps[chance(steps[:, :, None]).argmax(0), torch.arange(count)]


def botorch(problem: Problem, variant: str, budgets: Sequence[int], seed: int) -> list[np.ndarray]:
    """The recommended design at each budget.

    "distance" models one number, the distance from the box's centre, and uses qLogNEI. The others
    model each log-property, with the box's probability as a composite objective: "nei" uses
    qLogNEI, "thompson" Thompson sampling, and "local" stays near the best design. "+scatter" adds
    a second model, of the noise.
    """
    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    rng, size, designs = np.random.default_rng(seed), len(problem.settings), []
    limits = torch.from_numpy(problem.limits).log()
    batch = torch.quasirandom.SobolEngine(size, True, seed).draw(FIRST, dtype=torch.float64)
    points, values = batch[:0], limits[:0]
    while True:
        points = torch.cat([points, batch])
        values = torch.cat(
            [values, torch.from_numpy(problem.solve(batch.numpy(), rng)[:, 0]).log()]
        )
        count = next(batch_size for below, batch_size in BATCHES if len(points) < below)
        if variant == "distance":
            distance = ((values - limits.mean(0)) / (limits[1] - limits[0])).norm(dim=1)
            model = _fitted(points, -distance[:, None])
            chance = PosteriorMean(model)
        else:
            model = _fitted(points, values)
            chance = Chance(model, limits, learn_scatter=variant.endswith("+scatter"))
        if len(points) in budgets or variant.startswith(("thompson", "local")):
            best = _best(chance, points)
        if len(points) in budgets:
            designs.append(best[0].numpy())
        if len(points) >= max(budgets):
            return designs
        if variant == "distance":
            batch = _improving(model, points, count)
        elif variant.startswith("thompson"):
            batch = _thompson(chance, best, count)
        elif variant.startswith("local"):
            batch = _local(chance, best, count)
        else:

            def objective(means: Tensor, X: Tensor, chance: Chance = chance) -> Tensor:
                return log_chance(means, chance.noise_at(X).sqrt(), limits).exp()

            batch = _improving(model, points, count, GenericMCObjective(objective))
