"""Chooses the specimens that a round labels."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.dataset import Batch, Origin
from smo_pyro.design.guide_draws import guide_specimens
from smo_pyro.design.problem import Problem
from smo_pyro.design.search import searches_boldly
from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.state import RoundState
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.labels.record import Specimens
from smo_pyro.objectives.acquisition import merits, resolve_rule
from smo_pyro.surrogate.networks import encode
from smo_pyro.surrogate.patterns import patterns
from smo_pyro.surrogate.prediction import tamed
from smo_pyro.surrogate.protocol import predictions

FROM_START = 0.25  # share of the first labels that shows where the study began
SPARE_AT_DESIGN = 0.3
# Shares of what is drawn away from the design: after a plain search, and after a bold one.
SPARE_AT_RIVALS, LABELS_AT_RIVALS = (0.3, 0.5), (0.5, 1.0)
VARIED_POOL, EXPLORED_POOL = 256, 48
MOST_NEIGHBOURS = 64


def initial_batch(forward: ForwardModel, count: int, *, varied: bool = False) -> Batch:
    """If `varied`, a few labels are chosen to differ from each other more than by chance."""
    at_start = int(FROM_START * count)
    start, count = _draw(forward, [forward.initial], at_start), count - at_start
    if varied and 0 < count < VARIED_POOL:
        pool = _wide(forward, min(VARIED_POOL, 16 * count))
        return _batch({Origin.START: start, Origin.WIDE: _most_varied(pool, count)})
    return _batch({Origin.START: start, Origin.WIDE: _wide(forward, count)})


def active_batch(
    problem: Problem, latest: RoundState, count: int, *, is_last: bool = True
) -> Batch:
    study, forward = problem.study, problem.forward
    settings = study.acquisition
    source = settings.candidates
    if source == "auto":
        source = "initial" if settings.rule == "random" else "prior"
    if source == "initial" and settings.rule == "random":
        return _batch({Origin.WIDE: _wide(forward, count)})
    held_out = 0 if source == "initial" else int(study.surrogate.holdout * count)
    explored = int(settings.explore * (count - held_out))
    chosen = count - held_out - explored
    if latest.surrogate.layout.cheap and not is_last:  # any label can vouch for such a surrogate
        held_out, explored = 0, int(math.sqrt(settings.explore) * count)
        chosen = count - explored
    at_rivals = LABELS_AT_RIVALS[searches_boldly(study)]
    parts = {
        Origin.WIDE: _away(forward, latest, explored, at_rivals, EXPLORED_POOL),
        Origin.NEAR: _acquire(problem, latest, source, chosen),
        Origin.HELD_OUT: _draw(forward, latest.designs, held_out),
    }
    return _batch(parts)


def cheap_specimens(problem: Problem, latest: RoundState | None, count: int) -> Specimens:
    """For the cheap simulators: from the design and round it, or at first from all over."""
    study, forward = problem.study, problem.forward
    if latest is None or study.acquisition.rule == "random":
        drawn = _wide(forward, count)
    else:
        near = _draw(forward, latest.designs, int(SPARE_AT_DESIGN * count))
        at_rivals = SPARE_AT_RIVALS[searches_boldly(study)]
        drawn = Specimens.joined([near, _away(forward, latest, count - len(near), at_rivals)])
    return replace(drawn[torch.randperm(count).numpy()], seeds=label_seeds(count))


@torch.no_grad()
def _acquire(problem: Problem, latest: RoundState, source: str, count: int) -> Specimens:
    study, forward = problem.study, problem.forward
    size = math.ceil(study.acquisition.pool * count)
    if source == "guide":
        pool = guide_specimens(problem, latest, size)
    elif source == "initial":
        pool = _wide(forward, size)
    else:
        pool = _draw(forward, latest.designs, size)
    rule = resolve_rule(study.acquisition.rule, study.objective)
    predicted = predictions(latest.surrogate, pool, forward.chunk)
    values = torch.cat([merits(rule, prediction, study.objective) for prediction in predicted])
    return pool[values.argsort(descending=True, stable=True)[:count].numpy()]


@torch.no_grad()
def _away(
    forward: ForwardModel, latest: RoundState, count: int, share: float, pool_size: int = 0
) -> Specimens:
    """A `share` from the rivals. The rest are from neighbours: of a pool, the least known."""
    rivals = latest.front or latest.candidates
    near = _draw(forward, rivals, math.ceil(share * count) if rivals else 0)
    if not (count := count - len(near)):
        return near
    size = max(count, pool_size)
    pool = _draw(forward, forward.neighbours(latest.designs, min(size, MOST_NEIGHBOURS)), size)
    if size > count:
        predicted = [tamed(p) for p in predictions(latest.surrogate, pool, forward.chunk)]
        doubts = torch.cat([p.stddev.log().sum(-1) for p in predicted])
        pool = pool[doubts.argsort(descending=True, stable=True)[:count].numpy()]
    return Specimens.joined([near, pool])


def _most_varied(pool: Specimens, count: int) -> Specimens:
    """Each is drawn in proportion to its squared distance from the nearest one before it."""
    phases = max(2, int(pool.microstructures.max()) + 1)
    images = torch.from_numpy(pool.microstructures)
    traits = torch.cat([patterns(encode(part.float(), phases)) for part in images.split(8)])
    traits = torch.linalg.svd(traits - traits.mean(0), full_matrices=False).U
    chosen, nearest = list[int](), traits.square().sum(1)
    for _ in range(count):
        weights = nearest + 1e-12
        weights[chosen] = 0
        chosen.append(int(torch.multinomial(weights, 1)))
        nearest = nearest.minimum((traits - traits[chosen[-1]]).square().sum(1))
    return pool[chosen]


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
