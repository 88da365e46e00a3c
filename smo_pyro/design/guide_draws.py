"""Draws from a round's fitted guide."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from smo_pyro.design.state import RoundState
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import Draws, ForwardModel, as_phases
from smo_pyro.inference.program import Program, open_program
from smo_pyro.labels.record import Specimens

GUIDE_DRAWS = 128


def guide_draws(study: Study, forward: ForwardModel, latest: RoundState) -> dict[str, np.ndarray]:
    """Each latent site, first dimension the draw."""
    draws: dict[str, list[torch.Tensor]] = {}
    with _fitted_program(study, forward, latest) as program:
        while sum(map(len, draws.get("kappa", []))) < GUIDE_DRAWS:
            nodes = program.traces(program.draws_per_pass)[0].nodes
            values = {n: nodes[n]["value"] for n in forward.latent_sites if n in nodes}
            if program.density is not None or "kappa" not in values:
                values["kappa"] = program.surrogate(program.surrogate.last_input).sample()
            batch = values["kappa"].shape[:-1]
            for name, value in values.items():
                event = forward.latent_sites.get(name, value.shape[-1:])
                draws.setdefault(name, []).append(value.expand(batch + event).reshape(-1, *event))
    return {name: torch.cat(parts)[:GUIDE_DRAWS].numpy() for name, parts in draws.items()}


def guide_specimens(
    study: Study, forward: ForwardModel, latest: RoundState, count: int
) -> Specimens:
    images: list[torch.Tensor] = []
    with _fitted_program(study, forward, latest) as program:
        while sum(map(len, images)) < count:
            program.traces(program.draws_per_pass)
            images.append(as_phases(program.surrogate.last_input).reshape(-1, *forward.shape))
    return Draws(torch.cat(images), {}).specimens()[:count]


@contextmanager
def _fitted_program(study: Study, forward: ForwardModel, latest: RoundState) -> Iterator[Program]:
    pieces = latest.design, latest.surrogate, study.guide, study.inference
    with open_program(forward, *pieces) as program:
        for name, value in program.guide_state().items():
            value.copy_(latest.guide_state[name])
        yield program
