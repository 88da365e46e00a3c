"""Variational EM: stock SVI moves the guide (E-step) and the design (M-step)."""

import logging
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyro
import torch
from pyro.infer import SVI
from pyro.optim import PyroOptim
from torch import Tensor

from smo_pyro.inference.forward import Design
from smo_pyro.inference.program import Program
from smo_pyro.objectives.objective import Objective
from smo_pyro.support.errors import InputError, RunError
from smo_pyro.support.notices import ROUTINE

logger = logging.getLogger(__name__)

ANNEALING = 0.4  # share of the steps in which the step sizes fall
FINAL_STEP = 0.05  # of the initial step size
# Adam forgets quickly, since a design's gradient shrinks by decades as it nears the target.
DESIGN_BETAS = (0.7, 0.9)
TEMPERING_STAGES = 4
WINDOWS = 5  # the convergence test compares neighbouring fifths of the search
BAD_STEPS = 10


@dataclass(frozen=True)
class Fit:
    design: Design
    guide_state: dict[str, Tensor]
    bound: list[float]
    converged: bool


class _Alternating(PyroOptim):
    """Steps the guide, the design or both, and skips a step whose gradient is not finite."""

    def __init__(self, program: Program, choice: object) -> None:
        self.program = program
        self.step_sizes = {"guide": program.guide_step_size, "design": program.settings.step_size}
        self.anneals = not isinstance(choice, PyroOptim)
        self.parts = {part: build_optimizer(choice, size) for part, size in self.step_sizes.items()}
        if "optimizer" not in program.settings.model_fields_set:
            arguments = {"lr": self.step_sizes["design"], "betas": DESIGN_BETAS}
            self.parts["design"] = PyroOptim(torch.optim.Adam, arguments)
        self.moving: Iterable[str] = self.parts
        self.finite = True

    def __call__(self, params: Iterable[Tensor], *args: object, **kwargs: object) -> None:
        store = pyro.get_param_store()
        active = [param for param in params if param.grad is not None]
        self.finite = all(bool(param.grad.isfinite().all()) for param in active)  # type: ignore[union-attr]
        if not self.finite:
            return
        for part in self.moving:
            is_design = part == "design"
            initial = self.program.forward.initial
            self.parts[part]([p for p in active if (store.param_name(p) in initial) == is_design])
        if "design" in self.moving and self.program.forward.offers("project"):
            link = torch.distributions.transform_to(self.program.forward.constraints["phi"])
            with torch.no_grad():
                phi = store["phi"]
                phi.unconstrained().copy_(link.inv(self.program.forward.project(phi)))  # type: ignore[attr-defined]

    def anneal(self, share: float) -> None:
        if self.anneals:
            for part, optimizer in self.parts.items():
                for wrapped in optimizer.optim_objs.values():
                    wrapped.param_groups[0]["lr"] = share * self.step_sizes[part]


def build_optimizer(choice: object, step_size: float) -> PyroOptim:
    if isinstance(choice, PyroOptim):
        return choice
    build = getattr(pyro.optim, choice, None) if isinstance(choice, str) else choice
    if not callable(build):
        raise InputError(f"optimizer = {choice!r} is not an optimiser of pyro.optim, such as Adam")
    if isinstance(build, type) and issubclass(build, torch.optim.Optimizer):
        return PyroOptim(build, {"lr": step_size})
    return build({"lr": step_size})


def has_converged(bound: list[float], window: int) -> bool:
    """Whether the last window's mean gained less than its standard error on the one before."""
    if window < 2 or len(bound) < 2 * window:
        return False
    old, new = bound[-2 * window : -window], bound[-window:]
    error = math.sqrt(2 * statistics.variance(new) / window)
    return statistics.fmean(new) - statistics.fmean(old) <= error


def run_em(program: Program, *, move_design: bool = True) -> Fit:
    """Search until the bound has converged or the steps run out, then anneal the step sizes."""
    settings = program.settings
    optimizer = _Alternating(program, settings.optimizer)
    svi = SVI(program.model, program.guide, optimizer, program.elbo(settings.elbo))
    cycle: Sequence[tuple[str, ...]] = [("guide", "design")]
    if not move_design:
        cycle = [("guide",)]
    elif settings.e_steps or settings.m_steps:
        cycle = [("guide",)] * (settings.e_steps or 1) + [("design",)] * (settings.m_steps or 1)
    bound: list[float] = []
    failures = 0

    def step(objective: Objective) -> None:
        nonlocal failures
        optimizer.moving = cycle[len(bound) % len(cycle)]
        loss = svi.step(*program.args(objective))
        if optimizer.finite and math.isfinite(loss):
            bound.append(-loss)
        elif (failures := failures + 1) >= min(BAD_STEPS, settings.steps):
            raise RunError(
                f"the bound or its gradient was not finite in {failures} steps; "
                "check the model, the guide and the surrogate for nan, or lower the step sizes"
            )

    annealing = int(ANNEALING * settings.steps)
    search = settings.steps - annealing
    window = max(1, search // WINDOWS)
    objective = wanted = program.forward.objective
    converged, settled_since = False, 0
    for index in range(search):
        if index % window == 0:
            tempering = move_design and settings.tempering and index < TEMPERING_STAGES * window
            if objective is not wanted or index == 0:
                objective = _tempered(program) if tempering else wanted
                settled_since = len(bound)
            if converged := index > 3 * window and has_converged(bound[settled_since:], window):
                break
        step(objective)
    converged = converged or has_converged(bound[settled_since:], window)
    for index in range(annealing):
        optimizer.anneal(FINAL_STEP ** ((index + 1) / annealing))
        step(wanted)
    if failures:
        logger.warning(
            "Skipped %d inference steps whose bound or gradient was not finite",
            failures,
            extra=ROUTINE,
        )
    design = {name: value.cpu() for name, value in program.design().items()}
    guide_state = {name: value.cpu() for name, value in program.guide_state().items()}
    return Fit(design, guide_state, bound, converged)


def _tempered(program: Program) -> Objective:
    forward = program.forward
    count = min(forward.chunk, 4 * program.settings.particles)
    belief = next(forward.beliefs(program.design(), count, program.surrogate))
    return forward.objective.tempered(belief.outcome, program.settings.tempering)
