"""The surrogate of a study: a new one, a trained one, or one that a round stored."""

import copy
from typing import Any

import numpy as np
import torch

from smo_pyro.design.dataset import Dataset, Origin
from smo_pyro.design.study import Study
from smo_pyro.errors import RunError
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.labels.derivatives import entries_behind
from smo_pyro.physics.capabilities import Differentiable
from smo_pyro.surrogate.examples import examples_of
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate

FEWEST_USABLE = 8
MOST_HELD_OUT = 256


def wants_derivatives(study: Study) -> bool:
    """Whether the surrogate learns from pixel derivatives, so that solves should give them."""
    settings = study.surrogate
    able = isinstance(study.simulator, Differentiable) and settings.network == "pooled"
    return settings.derivatives and able


def new_surrogate(study: Study, forward: ForwardModel) -> TrainedSurrogate:
    maps, simulator = 0, study.simulator
    if wants_derivatives(study) and isinstance(simulator, Differentiable):
        maps = len(entries_behind(simulator, len(forward.shape), study.columns)) * simulator.phases
    layout = Layout(study.names, forward.shape, study.phases, forward.inputs, maps)
    return TrainedSurrogate(study.surrogate, layout, study.inference.device)


def trained_surrogate(
    study: Study, forward: ForwardModel, data: Dataset, earlier: TrainedSurrogate | None
) -> TrainedSurrogate:
    """Training goes on from `earlier`, which is left as it is."""
    if len(data.labels) < FEWEST_USABLE:
        raise RunError(f"only {len(data.labels)} solves succeeded, too few to learn from")
    surrogate = copy.deepcopy(earlier) if earlier else new_surrogate(study, forward)
    held_out = _held_out(data, study.surrogate.holdout)
    options = (
        study.simulator,
        study.columns,
        forward.inputs,
        study.surrogate.augment,
        wants_derivatives(study),
    )
    surrogate.learn(*(examples_of(data.labels[rows], *options) for rows in (~held_out, held_out)))
    return surrogate


def surrogate_record(surrogate: TrainedSurrogate) -> dict[str, Any]:
    return dict(surrogate.state_dict())


def stored_surrogate(
    study: Study, forward: ForwardModel, record: dict[str, Any]
) -> TrainedSurrogate:
    with torch.random.fork_rng([]):
        surrogate = new_surrogate(study, forward)
    surrogate.load_state_dict({name: torch.from_numpy(array) for name, array in record.items()})
    return surrogate


def _held_out(data: Dataset, share: float) -> np.ndarray:
    """(N,) bool: the newest labels at the design, which calibrate the surrogate."""
    newest = data.rounds == data.rounds.max()
    held_out = newest & (data.origins == Origin.HELD_OUT)
    if not held_out.any():
        # No labels lie at a design, so a smaller, random share of the newest stands in.
        shuffled = np.flatnonzero(newest)[torch.randperm(int(newest.sum())).numpy()]
        held_out[shuffled[: min(MOST_HELD_OUT, int(share * len(shuffled) / 2))]] = True
    return held_out
