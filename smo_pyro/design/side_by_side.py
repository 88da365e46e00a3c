"""Many designs in one batch, for the standard model and a network.

A step of SVI costs about as much in overhead as twenty microstructures do. Designs that share
their steps share that cost. The bound is the one that the guide "prior" gives.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from smo_pyro.design.problem import Problem
from smo_pyro.design.recipe import Manner
from smo_pyro.design.search_surrogate import smoothed
from smo_pyro.inference.em import ANNEALING, DESIGN_BETAS, FINAL_STEP
from smo_pyro.inference.forward import ROUNDING, Design
from smo_pyro.inference.model import model as standard_model
from smo_pyro.options import Inference
from smo_pyro.surrogate.posterior import NetworkPosterior
from smo_pyro.surrogate.prediction import without_caps
from smo_pyro.surrogate.protocol import Posterior, Predictor


def can_share_a_batch(problem: Problem, posterior: Posterior) -> bool:
    """A model of the user's own may read `phi` in ways that a batch would change in silence."""
    if problem.study.model is not standard_model or not isinstance(posterior, NetworkPosterior):
        return False
    if problem.forward.inputs:
        return False
    process = problem.forward.process
    with torch.random.fork_rng([]), torch.no_grad():
        phi = torch.stack([design["phi"] for design in problem.forward.random_designs(2)])
        psi = process.noise.sample((2, 3))
        apart = torch.stack([process.microstructure(*pair) for pair in zip(phi, psi, strict=True)])
        try:
            together = process.microstructure(phi[:, None], psi)
        except Exception:  # the user's process takes one design at a time
            return False
    if together.shape != apart.shape:
        return False
    return bool((together.round() != apart.round()).float().mean() < ROUNDING)


def merits_of(
    problem: Problem,
    posterior: Posterior,
    surrogate: Predictor,
    phi: Tensor,
    draws: int,
    smoothing: float,
    each_alone: bool,
) -> Tensor:
    """Designs (S, D) -> (S,), differentiably, from so many fresh `draws` of each.

    With `each_alone` it is the ELBO, the mean of each draw's own merit. No lucky draw lifts it.
    """
    process, objective = problem.forward.process, problem.forward.objective
    images = process.microstructure(phi[:, None], process.noise.sample((len(phi), draws)))
    prediction = without_caps(surrogate(images))
    scatter = prediction.mean.detach().double().std(1, keepdim=True)
    prediction = smoothed(prediction, smoothing * scatter)
    log_factors = images.new_zeros(len(phi), draws)
    if posterior.log_success is not None:
        log_factors = posterior.log_success(images)
    terms = objective.log_terms(prediction)
    if each_alone:
        return objective.merit(terms[..., None, :], log_factors[..., None]).mean(-1)
    return objective.merit(terms, log_factors)


@torch.no_grad()
def screened(problem: Problem, posterior: Posterior, designs: Sequence[Design]) -> list[Design]:
    """Best first."""
    draws, smoothing = problem.recipe.screening_draws, problem.recipe.exploring.smoothing
    predictive = posterior.predictive
    parts = _stacked(designs).split(max(1, problem.forward.chunk // draws))
    merits = [
        merits_of(problem, posterior, predictive, phi, draws, smoothing, True) for phi in parts
    ]
    order = torch.cat(merits).nan_to_num(-torch.inf).argsort(descending=True, stable=True)
    return [designs[index] for index in order]


def ascended(
    problem: Problem,
    posterior: Posterior,
    surrogate: Predictor,
    starts: Sequence[Design],
    options: Inference,
    manner: Manner,
) -> list[Design]:
    """Each start after `options.steps` of Adam. `surrogate` may differ between them."""
    forward, phi = problem.forward, _stacked(starts).requires_grad_()
    optimizer = torch.optim.Adam([phi], betas=DESIGN_BETAS)
    for step in range(options.steps):
        annealed = max(0, 1 - (1 - (step + 1) / options.steps) / ANNEALING)
        optimizer.param_groups[0]["lr"] = options.step_size * FINAL_STEP**annealed
        early = step < manner.approach * options.steps
        merits = merits_of(
            problem, posterior, surrogate, phi, options.particles, manner.smoothing, early
        )
        (slopes,) = torch.autograd.grad(merits.sum(), phi, materialize_grads=True)
        phi.grad = -slopes.nan_to_num(0, 0, 0)
        optimizer.step()
        with torch.no_grad():
            phi.copy_(torch.stack([forward.project(row) for row in phi]))
    return [{"phi": row.clone()} for row in phi.detach()]


def _stacked(designs: Sequence[Design]) -> Tensor:
    return torch.stack([design["phi"] for design in designs])
