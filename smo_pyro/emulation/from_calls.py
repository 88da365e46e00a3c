"""The emulator of a run, from all its calls of the process."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from smo_pyro.emulation.calls import History
from smo_pyro.emulation.emulator import Emulator, features_of, input_table
from smo_pyro.emulation.feasibility import Feasibility
from smo_pyro.emulation.gaussian_process import thinned
from smo_pyro.emulation.quantity import Column, Quantity
from smo_pyro.emulation.scale import Scale
from smo_pyro.labels.record import Specimens
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.protocol import predictions

MOST_ROWS = 1280  # the cost grows as their cube


@torch.no_grad()
def fitted_emulator(
    history: History, columns: Mapping[str, int], surrogate: TrainedSurrogate, chunk: int
) -> Emulator:
    """Labels are the true values. The surrogate's predictions for the other calls approximate them.

    `columns` says where each property stands among the simulator's outputs.
    """
    solved = [labels[labels.solved] for _, labels in history]
    labelled = [calls.labelled[labels.solved] for calls, labels in history]
    settings = np.concatenate(labelled + [calls.unlabelled for calls, _ in history])
    specimens = Specimens.joined([s.specimens for s in solved] + [c.unsolved for c, _ in history])
    labels = torch.from_numpy(np.concatenate([s.values for s in solved])[:, [*columns.values()]])

    true, others = torch.arange(len(specimens)).tensor_split([len(labels)])
    true = _newest_and_some(true, max(MOST_ROWS // 2, MOST_ROWS - len(others)))
    others = _newest_and_some(others, MOST_ROWS - len(true))
    predicted = [p.mean.double() for p in predictions(surrogate, specimens[others.numpy()], chunk)]
    values, rows = torch.cat([labels[true], *predicted]), torch.cat([true, others])
    values = _without_caps(values, list(columns), surrogate)

    inputs = {name: torch.from_numpy(column)[rows] for name, column in specimens.inputs.items()}
    input_scale = Scale.of(input_table(inputs, len(rows)))
    features = features_of(torch.from_numpy(settings)[rows], inputs, input_scale)
    table = {
        name: Column.of(features, column, rows >= len(labels))
        for name, column in zip(columns, values.T, strict=True)
    }
    quantities = {name: Quantity.fitted(column) for name, column in table.items()}
    return Emulator.of(quantities, table, _stages(history), input_scale)


def _stages(history: History) -> tuple[Feasibility | None, Feasibility | None]:
    """Of calls, and of solves. A call that was never solved says nothing of the latter."""
    failed = [calls.failed for calls, _ in history]
    labelled = [calls.labelled for calls, _ in history]
    unlabelled = [calls.unlabelled for calls, _ in history]
    called = torch.from_numpy(np.concatenate(failed + labelled + unlabelled))
    was_made = torch.arange(len(called)) >= sum(map(len, failed))
    was_solved = torch.from_numpy(np.concatenate([labels.solved for _, labels in history]))
    tried = torch.from_numpy(np.concatenate(labelled))
    return Feasibility.fitted(called, was_made), Feasibility.fitted(tried, was_solved)


def _without_caps(values: Tensor, names: list[str], surrogate: TrainedSurrogate) -> Tensor:
    """A blocked sample's tortuosity of 1e9 would drown all else, so it counts as merely large."""
    ceilings = {name: blocking.ceiling for name, blocking in surrogate.blockings.items()}
    return values.minimum(values.new_tensor([ceilings.get(name) or torch.inf for name in names]))


def _newest_and_some(rows: Tensor, most: int) -> Tensor:
    """The newest rows lie near the design, and the older ones show the rest."""
    older, newest = rows.tensor_split([max(0, len(rows) - most // 2)])
    return torch.cat([thinned(older, most - len(newest)), newest])
