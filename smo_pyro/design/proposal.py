"""Chooses the microstructures that a round labels."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import Design, ForwardModel, as_phases
from smo_pyro.inference.program import Program, open_program
from smo_pyro.objectives.acquisition import merits, resolve_rule

FROM_START = 0.25  # share of the first labels that shows where the study began
START, WIDE, NEAR, HELD_OUT = range(4)
"""Where a microstructure came from. HELD_OUT ones are plain draws at the design."""


@dataclass(frozen=True)
class RoundState:
    """What the last round knew."""

    design: Design
    rivals: list[Design]
    guide_state: dict[str, Tensor]
    surrogate: Callable


def initial_batch(forward: ForwardModel, count: int) -> dict[str, Any]:
    at_start = int(FROM_START * count)
    parts = {
        START: _draw(forward, [forward.initial], at_start),
        WIDE: _wide(forward, count - at_start),
    }
    return _batch(parts)


def active_batch(
    study: Study, forward: ForwardModel, lead: RoundState, count: int
) -> dict[str, Any]:
    settings = study.acquisition
    source = settings.candidates
    if source == "auto":
        source = "initial" if settings.rule == "random" else "prior"
    if source == "initial" and settings.rule == "random":
        return _batch({WIDE: _wide(forward, count)})
    held_out = 0 if source == "initial" else int(study.surrogate.holdout * count)
    explored = int(settings.explore * (count - held_out))
    chosen = count - held_out - explored
    away = lead.rivals or forward.random_designs(explored)
    parts = {
        WIDE: _draw(forward, away, explored),
        NEAR: _acquire(study, forward, lead, source, chosen),
        HELD_OUT: _draw(forward, [lead.design], held_out),
    }
    return _batch(parts)


@torch.no_grad()
def _acquire(
    study: Study, forward: ForwardModel, lead: RoundState, source: str, count: int
) -> Tensor:
    size = math.ceil(study.acquisition.pool * count)
    if source == "guide":
        pool = _from_guide(study, forward, lead, size)
    else:
        pool = _wide(forward, size) if source == "initial" else _draw(forward, [lead.design], size)
    rule = resolve_rule(study.acquisition.rule, study.objective)
    predictions = (lead.surrogate(images.float()) for images in pool.split(forward.chunk))
    values = torch.cat([merits(rule, prediction, study.objective) for prediction in predictions])
    return pool[values.argsort(descending=True, stable=True)[:count]]


@contextmanager
def fitted_program(study: Study, forward: ForwardModel, lead: RoundState) -> Iterator[Program]:
    with open_program(
        forward, lead.design, lead.surrogate, study.guide, study.inference
    ) as program:
        for name, value in program.guide_state().items():
            value.copy_(lead.guide_state[name])
        yield program


def _from_guide(study: Study, forward: ForwardModel, lead: RoundState, count: int) -> Tensor:
    images: list[Tensor] = []
    with fitted_program(study, forward, lead) as program:
        while sum(map(len, images)) < count:
            program.traces(program.draws_per_pass)
            images.append(as_phases(program.surrogate.last_input).reshape(-1, *forward.shape))
    return torch.cat(images)[:count]


def _wide(forward: ForwardModel, count: int) -> Tensor:
    return _draw(forward, forward.random_designs(count), count)


def _draw(forward: ForwardModel, designs: Sequence[Design], count: int) -> Tensor:
    """`count` microstructures, shared evenly among the designs."""
    shares = [len(range(index, count, len(designs))) for index in range(len(designs))]
    drawn = [forward.draw(d, n).microstructures for d, n in zip(designs, shares, strict=True) if n]
    return torch.cat(drawn) if drawn else torch.empty(0, *forward.shape, dtype=torch.uint8)


def _batch(parts: dict[int, Tensor]) -> dict[str, Any]:
    origins = np.repeat(list(parts), [len(images) for images in parts.values()])
    images = torch.cat(list(parts.values()))
    return {"microstructures": images, "origins": origins, "seeds": label_seeds(len(images))}
