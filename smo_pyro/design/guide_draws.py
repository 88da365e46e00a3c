"""Draws from a round's fitted guide."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from smo_pyro.design.problem import Problem
from smo_pyro.design.state import RoundState
from smo_pyro.inference.calls import by_draw
from smo_pyro.inference.execution import Site
from smo_pyro.inference.forward import Draws
from smo_pyro.inference.program import Program, open_program
from smo_pyro.labels.record import Specimens

GUIDE_DRAWS = 128


def guide_draws(problem: Problem, latest: RoundState) -> dict[str, np.ndarray]:
    """Each latent and deterministic site, first dimension the draw."""
    parts: list[dict[str, Tensor]] = []
    with _fitted_program(problem, latest) as program:
        while sum(len(next(iter(part.values()))) for part in parts) < GUIDE_DRAWS:
            parts.append(site_values(program, program.draws_per_pass))
    return {n: torch.cat([part[n] for part in parts])[:GUIDE_DRAWS].numpy() for n in parts[0]}


@torch.no_grad()
def site_values(program: Program, count: int) -> dict[str, Tensor]:
    """One pass of the guide. A population's members count as draws."""
    found = program.forward.structure
    nodes: dict[str, Site] = program.traces(count)[0].nodes
    call = program.surrogate.calls[-1]
    batch = call.batch[: 1 + program.has_population]
    shapes = found.latent_sites | found.deterministic_sites
    values = {n: nodes[n]["value"].expand(batch + shape) for n, shape in shapes.items()}
    # In a density's plate, the outcome is the target sample, which says nothing of the guide.
    is_target = program.plate is not None and found.outcome_site == "kappa"
    if len(found.call_sizes) == 1 and (is_target or "kappa" not in values):
        values["kappa"] = call.predicted(program.surrogate).sample()
    return {name: value.flatten(0, len(batch) - 1) for name, value in values.items()}


def guide_specimens(problem: Problem, latest: RoundState, count: int) -> Specimens:
    parts: list[Draws] = []
    with _fitted_program(problem, latest) as program:
        while sum(len(part.microstructures) for part in parts) < count:
            program.traces(program.draws_per_pass)
            images, inputs = by_draw(list(program.surrogate.calls), program.draws_per_pass)
            parts.append(Draws(images, {}, inputs))
    return Draws.joined(parts).specimens()[:count]


@contextmanager
def _fitted_program(problem: Problem, latest: RoundState) -> Iterator[Program]:
    study = problem.study
    pieces = latest.design, latest.predictor, study.guide, study.inference
    with open_program(problem.forward, *pieces) as program:
        for name, value in program.guide_state().items():
            # An autoguide that a round stored over the centred model has other parameters.
            stored = latest.guide_state.get(name)
            if stored is not None and stored.shape == value.shape:
                value.copy_(stored)
        yield program
