"""Chooses the specimens that a round labels."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.dataset import Batch, Origin
from smo_pyro.design.guide_draws import guide_specimens
from smo_pyro.design.problem import Problem
from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.state import RoundState
from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.labels.record import Specimens
from smo_pyro.objectives.acquisition import merits, resolve_rule
from smo_pyro.surrogate.networks import encode
from smo_pyro.surrogate.patterns import patterns
from smo_pyro.surrogate.protocol import predictions

FROM_START = 0.25  # share of the first labels that shows where the study began
VARIED_POOL = 256


def initial_batch(forward: ForwardModel, count: int, *, varied: bool = False) -> Batch:
    """If `varied`, a few labels are chosen to differ from each other more than by chance."""
    at_start = int(FROM_START * count)
    start, count = _draw(forward, [forward.initial], at_start), count - at_start
    if varied and 0 < count < VARIED_POOL:
        wide = _most_varied(_wide(forward, min(VARIED_POOL, 16 * count)), count)
    else:
        wide = _wide(forward, count)
    # A start at which all solves fail must not look like a simulator that does not work.
    return _batch({Origin.WIDE: wide, Origin.START: start})


def active_batch(problem: Problem, latest: RoundState, count: int) -> Batch:
    """The share `explore` goes to the candidates, and the rest to the design."""
    study, forward = problem.study, problem.forward
    options, source = study.acquisition, study.acquisition.candidates
    if source == "auto":
        source = "initial" if options.rule == "random" else "prior"
    if source == "initial" and options.rule == "random":
        return _batch({Origin.WIDE: _wide(forward, count)})
    explored = int(options.explore * count)
    held_out = 0 if source == "initial" else int(study.surrogate.holdout * (count - explored))
    parts = {
        Origin.WIDE: _of_candidates(forward, latest, explored),
        Origin.NEAR: _acquire(problem, latest, source, count - explored - held_out),
        Origin.HELD_OUT: _draw(forward, latest.designs, held_out),
    }
    return _batch(parts)


def cheap_specimens(problem: Problem, latest: RoundState | None, count: int) -> Specimens:
    """For the cheap simulators, from where the labels go, in random order."""
    forward, options = problem.forward, problem.study.acquisition
    if latest is None or options.rule == "random":
        drawn = _wide(forward, count)
    else:
        explored = _of_candidates(forward, latest, int(options.explore * count))
        drawn = Specimens.joined([explored, _draw(forward, latest.designs, count - len(explored))])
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


def _of_candidates(forward: ForwardModel, latest: RoundState, count: int) -> Specimens:
    """A single start leaves no candidate, so designs round the best take their place."""
    others = latest.front or latest.candidates
    return _draw(forward, others or forward.neighbours(latest.designs, count), count)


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
