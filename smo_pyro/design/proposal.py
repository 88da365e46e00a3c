"""Chooses the specimens that a round labels."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.dataset import Batch, Origin
from smo_pyro.design.guide_draws import guide_specimens
from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.state import RoundState
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.labels.record import Specimens
from smo_pyro.objectives.acquisition import merits, resolve_rule
from smo_pyro.surrogate.protocol import predictions

FROM_START = 0.25  # share of the first labels that shows where the study began


def initial_batch(forward: ForwardModel, count: int) -> Batch:
    at_start = int(FROM_START * count)
    start = _draw(forward, [forward.initial], at_start)
    return _batch({Origin.START: start, Origin.WIDE: _wide(forward, count - at_start)})


def active_batch(study: Study, forward: ForwardModel, latest: RoundState, count: int) -> Batch:
    settings = study.acquisition
    source = settings.candidates
    if source == "auto":
        source = "initial" if settings.rule == "random" else "prior"
    if source == "initial" and settings.rule == "random":
        return _batch({Origin.WIDE: _wide(forward, count)})
    held_out = 0 if source == "initial" else int(study.surrogate.holdout * count)
    explored = int(settings.explore * (count - held_out))
    chosen = count - held_out - explored
    away = latest.front or latest.rivals or forward.random_designs(explored)
    parts = {
        Origin.WIDE: _draw(forward, away, explored),
        Origin.NEAR: _acquire(study, forward, latest, source, chosen),
        Origin.HELD_OUT: _draw(forward, latest.designs, held_out),
    }
    return _batch(parts)


def spare_specimens(
    study: Study, forward: ForwardModel, latest: RoundState | None, count: int
) -> Specimens:
    """For the cheap simulators: from the design and its rivals, or at first from all over."""
    if latest is None or study.acquisition.rule == "random":
        drawn = _wide(forward, count)
    else:
        drawn = _draw(forward, latest.front or [latest.design, *latest.rivals], count)
    return replace(drawn[torch.randperm(count).numpy()], seeds=label_seeds(count))


@torch.no_grad()
def _acquire(
    study: Study, forward: ForwardModel, latest: RoundState, source: str, count: int
) -> Specimens:
    size = math.ceil(study.acquisition.pool * count)
    if source == "guide":
        pool = guide_specimens(study, forward, latest, size)
    elif source == "initial":
        pool = _wide(forward, size)
    else:
        pool = _draw(forward, latest.designs, size)
    rule = resolve_rule(study.acquisition.rule, study.objective)
    predicted = predictions(latest.surrogate, pool, forward.chunk)
    values = torch.cat([merits(rule, prediction, study.objective) for prediction in predicted])
    return pool[values.argsort(descending=True, stable=True)[:count].numpy()]


def _wide(forward: ForwardModel, count: int) -> Specimens:
    return _draw(forward, forward.random_designs(count), count)


def _draw(forward: ForwardModel, designs: Sequence[Design], count: int) -> Specimens:
    """`count` specimens, shared evenly among the designs."""
    shares = [len(range(index, count, len(designs))) for index in range(len(designs))]
    drawn = [forward.draw(d, n).specimens()[:n] for d, n in zip(designs, shares, strict=True) if n]
    return Specimens.joined(drawn) if drawn else Specimens.none(forward.shape, forward.inputs)


def _batch(parts: dict[Origin, Specimens]) -> Batch:
    origins = np.repeat(list(parts), [len(part) for part in parts.values()])
    specimens = Specimens.joined(list(parts.values()))
    return Batch(replace(specimens, seeds=label_seeds(len(specimens))), origins)
