"""The surrogate of a study: a new one, a trained one, or one that a round stored."""

from typing import Any

import numpy as np
import torch

from smo_pyro.design.dataset import INHERITED, Dataset, Origin
from smo_pyro.design.study import Study
from smo_pyro.errors import RunError
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.surrogate import storage, teaching
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate, from_record, load_weights
from smo_pyro.surrogate.training import rounds_behind


def wants_derivatives(study: Study) -> bool:
    """Whether the surrogate learns from pixel derivatives, so that solves should give them."""
    return teaching.learns_derivatives(study.surrogate, study.simulator)


def new_surrogate(study: Study, forward: ForwardModel) -> TrainedSurrogate:
    """The surrogate before the study's first training."""
    wanted = Layout(study.names, forward.shape, study.phases, forward.inputs)
    return teaching.pupil(study.surrogate, study.simulator, wanted, study.inference.device)


def trained_surrogate(
    study: Study, forward: ForwardModel, data: Dataset, earlier: TrainedSurrogate | None
) -> TrainedSurrogate:
    """Training goes on from `earlier`, which is left as it is."""
    if len(data.labels) < teaching.FEWEST_USABLE:
        raise RunError(f"only {len(data.labels)} solves succeeded, too few to learn from")
    rounds, unseen = 1.0, np.ones(len(data.labels), bool)
    if earlier is None:
        earlier = new_surrogate(study, forward)
        unseen = teaching.unseen(earlier, data.labels, study.simulator)
        rounds = rounds_behind(int((unseen & (data.rounds == INHERITED)).sum()))
    newest = unseen & (data.rounds == data.rounds.max())
    held_out = newest & (data.origins == Origin.HELD_OUT)
    if not held_out.any():
        held_out = teaching.random_share(newest, study.surrogate.holdout)
    return teaching.taught(earlier, data.labels, study.simulator, held_out, rounds)


def surrogate_record(surrogate: TrainedSurrogate) -> dict[str, Any]:
    return surrogate.to_record()


def stored_surrogate(
    study: Study, forward: ForwardModel, record: dict[str, Any]
) -> TrainedSurrogate:
    if storage.FORMAT_KEY in record:
        network = teaching.resolved(study.surrogate).network
        return from_record(record, network, Formulas.of(study.simulator), study.inference.device)
    with torch.random.fork_rng([]):
        surrogate = new_surrogate(study, forward)
    load_weights(surrogate, storage.weights_of_run_format_1(record))
    return surrogate
