"""The surrogate of a study: a new one, a trained one, or one that a round stored."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from smo_pyro.design.cheap import CheapSimulator
from smo_pyro.design.dataset import INHERITED, Dataset, Origin
from smo_pyro.design.derived import (
    deriving,
    network_of,
    solver_labels,
    with_fitted_function,
    with_stored_function,
)
from smo_pyro.design.problem import Problem
from smo_pyro.design.state import State
from smo_pyro.design.study import Study
from smo_pyro.physics.simulator import Simulator, known_inputs
from smo_pyro.support.errors import RunError
from smo_pyro.surrogate import from_labels
from smo_pyro.surrogate.cheap_examples import cheap_examples, cheap_outputs
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate, from_record
from smo_pyro.surrogate.training import rounds_behind

FEWEST_CALIBRATING = 32  # of a round's labels, where the network has cheap ones to learn from
MOST_CALIBRATING = 128
FEWEST_TO_GO_ON = 3  # successful solves, if later rounds can keep away from the failures


def wants_derivatives(study: Study) -> bool:
    """Whether the surrogate learns from pixel derivatives, so that solves should give them."""
    return from_labels.learns_derivatives(study.surrogate, study.simulator)


def cheap_in_use(problem: Problem, state: State | None = None) -> list[CheapSimulator]:
    """The cheap simulators that this run's surrogate learns from."""
    study = problem.study
    if study.surrogate.network != "pooled":
        return []
    if state and state.latest and not state.latest.surrogate.layout.cheap:  # it began without
        return []
    formulas = Formulas.of(study.simulator)
    if formulas and set(study.solved_names) <= set(formulas.source.exact_outputs):
        return []
    return list(problem.cheap)


def new_surrogate(problem: Problem, *, helped: bool = True) -> TrainedSurrogate:
    """The surrogate before the study's first training."""
    study, forward = problem.study, problem.forward
    simulators = _by_key(cheap_in_use(problem) if helped else [])
    cheap, entries = cheap_outputs(simulators, len(forward.shape))
    inputs = tuple(name for name in forward.inputs if name in known_inputs(study.simulator))
    wanted = Layout(study.solved_names, forward.shape, study.phases, inputs)
    wanted = replace(wanted, cheap=cheap, cheap_maps=entries * study.phases)
    network = from_labels.starting_surrogate(
        study.surrogate, study.simulator, wanted, study.inference.device
    )
    return deriving(problem, network)


def _by_key(cheap: list[CheapSimulator]) -> dict[str, Simulator]:
    return {one.key: one.simulator for one in cheap}


def trained_surrogate(problem: Problem, state: State) -> TrainedSurrogate:
    """Training goes on from the latest surrogate, which is left as it is."""
    return with_fitted_function(problem, _trained_network(problem, state), state.data.labels)


def _trained_network(problem: Problem, state: State) -> TrainedSurrogate:
    study = problem.study
    data = replace(state.data, labels=solver_labels(study.simulator, state.data.labels))
    fewest = FEWEST_TO_GO_ON if state.bought < study.budget.labels else from_labels.FEWEST_USABLE
    if len(data.labels) < fewest:
        raise RunError(f"only {len(data.labels)} solves succeeded, too few to learn from")
    rounds, unseen = 1.0, np.ones(len(data.labels), bool)
    if state.latest is None:
        earlier = network_of(new_surrogate(problem, helped=bool(state.cheap)))
        unseen = from_labels.unseen(earlier, data.labels, study.simulator)
        rounds = rounds_behind(int((unseen & (data.rounds == INHERITED)).sum()))
    else:
        earlier = network_of(state.latest.surrogate)
        if study.surrogate.steps is None:
            rounds = problem.recipe.later_training
    newest = unseen & (data.rounds == data.rounds.max())
    cheap, holdout = None, study.surrogate.holdout
    if state.cheap:
        simulators = _by_key(cheap_in_use(problem, state))
        cheap = cheap_examples(simulators, state.cheap, earlier.layout, study.surrogate.augment)
    plain = int((newest & (data.origins == Origin.HELD_OUT)).sum())
    if cheap is not None:
        held_out = _nearest(data, newest, min(max(plain, FEWEST_CALIBRATING), MOST_CALIBRATING))
    elif plain:
        held_out = _nearest(data, newest, int(holdout * newest.sum()))
    else:
        held_out = from_labels.random_share(newest, holdout)
    return from_labels.trained_further(
        earlier, data.labels, study.simulator, held_out, rounds, cheap
    )


def _nearest(data: Dataset, among: np.ndarray, count: int) -> np.ndarray:
    """(N,) bool: so many of the labels `among` (N,), those nearest the design first."""
    rows = np.flatnonzero(among)[torch.randperm(int(among.sum())).numpy()]
    rows = rows[np.argsort(-data.origins[rows], kind="stable")]
    chosen = np.zeros_like(among)
    chosen[rows[:count]] = True
    return chosen


def stored_surrogate(problem: Problem, record: dict[str, Any]) -> TrainedSurrogate:
    study = problem.study
    network = from_labels.resolved(study.surrogate).network
    stored = from_record(record, network, Formulas.of(study.simulator), study.inference.device)
    return with_stored_function(problem, stored, record)
