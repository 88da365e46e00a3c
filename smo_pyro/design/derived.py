"""Puts a study's derived properties behind its network."""

from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.problem import Problem
from smo_pyro.emulation.derived import DerivingSurrogate, FunctionEmulator
from smo_pyro.labels.record import LabelRecords
from smo_pyro.physics.simulator import Simulator, known_inputs
from smo_pyro.support.plain_data import Record
from smo_pyro.surrogate.learner import TrainedSurrogate


def solver_labels(simulator: Simulator, labels: LabelRecords) -> LabelRecords:
    """Without the derived columns, and without the inputs that only those depend on."""
    specimens = labels.specimens.with_only(known_inputs(simulator))
    return replace(labels, specimens=specimens, values=labels.values[:, : len(simulator.outputs)])


def network_of(surrogate: TrainedSurrogate) -> TrainedSurrogate:
    return surrogate.network if isinstance(surrogate, DerivingSurrogate) else surrogate


def deriving(
    problem: Problem, network: TrainedSurrogate, emulator: FunctionEmulator | None = None
) -> TrainedSurrogate:
    """The surrogate of all that the objective names."""
    study = problem.study
    if study.derivation is None:
        return network
    whole = DerivingSurrogate(network, _arguments(problem), study.derived_names, emulator)
    return whole.select(study.names)


def with_fitted_function(
    problem: Problem, network: TrainedSurrogate, labels: LabelRecords
) -> TrainedSurrogate:
    study = problem.study
    if study.derivation is None:
        return network
    columns = dict(zip(study.outputs, labels.values.T, strict=True))
    # The network's predictions come with such caps too, since 1e9 would drown all other values.
    for name, blocking in network.blockings.items():
        if blocking.ceiling is not None:
            columns[name] = np.minimum(columns[name], blocking.ceiling)
    columns = dict(labels.specimens.inputs) | columns
    arguments, values = (
        torch.from_numpy(np.stack([columns[name] for name in names], 1))
        for names in (_arguments(problem), study.derived_names)
    )
    return deriving(problem, network, FunctionEmulator.fitted(arguments, values))


def with_stored_function(
    problem: Problem, network: TrainedSurrogate, record: Record
) -> TrainedSurrogate:
    if "derived" not in record:
        return network
    parts = {name: torch.from_numpy(array) for name, array in record["derived"].items()}
    return deriving(problem, network, FunctionEmulator(**parts))


def _arguments(problem: Problem) -> list[str]:
    derivation = problem.study.derivation
    assert derivation is not None
    inputs = [name for name in problem.forward.inputs if name in derivation.inputs]
    return [*derivation.solved, *inputs]
