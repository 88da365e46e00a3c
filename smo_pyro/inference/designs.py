"""Moves among designs, within the constraints that the model declares."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from torch.distributions import constraints, transform_to

from smo_pyro.inference.execution import Design, Execution, Site
from smo_pyro.inference.gradients import without_gradient

type Constraints = Mapping[str, constraints.Constraint]

EXTRA_PARAM_SPREAD = 0.5
RETREATS = 20
PROBE_DRAWS = 3


def is_real(constraint: constraints.Constraint) -> bool:
    while isinstance(constraint, constraints.independent):
        constraint = constraint.base_constraint
    return constraint is constraints.real


def perturbed(design: Design, allowed: Constraints) -> Design:
    """A normal step in unconstrained coordinates."""
    moved = {}
    for name, value in design.items():
        link = transform_to(allowed[name])
        free, spread = link.inv(value), 1.0 if name == "phi" else EXTRA_PARAM_SPREAD
        moved[name] = link(free + spread * torch.randn_like(free))
    return moved


def projected(
    phi: Tensor, start: Tensor, project: Callable[[Tensor], Tensor], allowed: constraints.Constraint
) -> Tensor:
    """Retreats towards `start` for as long as the projection would break the constraint."""
    if is_real(allowed):
        return project(phi)
    link = transform_to(allowed)
    for _ in range(RETREATS):
        candidate = project(phi)
        if allowed.check(candidate).all() and link.inv(candidate).isfinite().all():
            return candidate
        phi = link(torch.lerp(link.inv(phi), link.inv(start), 0.2))
    return start


def has_gradient(
    run: Callable[[Design, int, Mapping[str, Tensor]], Execution],
    initial: Design,
    allowed: Constraints,
) -> bool:
    """False if entries that get no gradient from the microstructures change them all the same."""
    torch.manual_seed(0)
    away = perturbed(initial, allowed)
    links = {name: transform_to(allowed[name]) for name in initial}
    opposite = {n: link(2 * link.inv(initial[n]) - link.inv(away[n])) for n, link in links.items()}
    blind = {name: torch.ones_like(value, dtype=torch.bool) for name, value in initial.items()}
    # A gradient may vanish at one design, by symmetry or at a clamp.
    for design in (initial, away, opposite):
        leaves = {name: value.clone().requires_grad_() for name, value in design.items()}
        try:
            done = run(leaves, PROBE_DRAWS, {})
        except RuntimeError:  # as from phi.numpy()
            return False
        missing = without_gradient([call.microstructures for call in done.calls], leaves)
        blind = {name: blind[name] & missing[name] for name in blind}
        if not any(mask.any() for mask in blind.values()):
            return True
    # A design that acts through a site's probabilities gets its gradient from those.
    nodes: dict[str, Site] = done.trace.nodes
    sites = {name: nodes[name]["value"].detach() for name in done.trace.stochastic_nodes}

    def images(design: Design) -> Tensor:
        torch.manual_seed(0)
        calls = run(design, PROBE_DRAWS, sites).calls
        return torch.cat([call.microstructures.round().flatten() for call in calls])

    def moved(to: Design) -> Design:
        free = {n: link.inv(initial[n]) for n, link in links.items()}
        return {n: f(torch.where(blind[n], f.inv(to[n]), free[n])) for n, f in links.items()}

    with torch.no_grad():
        return torch.equal(images(moved(away)), images(moved(opposite)))
