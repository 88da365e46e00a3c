"""The labels of several cheap simulators, side by side in one table of examples."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from smo_pyro.labels.derivatives import mapped_entries
from smo_pyro.labels.record import LabelRecords
from smo_pyro.physics.capabilities import Differentiable, HasEntries
from smo_pyro.physics.simulator import Simulator
from smo_pyro.surrogate.blocking import extreme
from smo_pyro.surrogate.examples import Examples, examples_of
from smo_pyro.surrogate.layout import Layout


def cheap_outputs(simulators: Mapping[str, Simulator], ndim: int) -> tuple[tuple[str, ...], int]:
    """The names of all that is learnt from them, and how many entries have maps."""
    names = [f"{key}: {name}" for key, one in simulators.items() for name in _learnt(one)]
    able = [one for one in simulators.values() if isinstance(one, Differentiable)]
    mapped = (mapped_entries(one, ndim, range(len(_learnt(one)))) for one in able)
    return tuple(names), sum(map(len, mapped))


def cheap_examples(
    simulators: Mapping[str, Simulator],
    labels: Mapping[str, LabelRecords],
    layout: Layout,
    augment: bool,
) -> Examples:
    """All `labels` have the same specimens. What a simulator lacks of them is NaN."""
    parts = [
        _examples(simulator, labels[key], layout, augment) for key, simulator in simulators.items()
    ]
    views, mixing = {}, {}
    mapped = [part for part in parts if part.maps is not None]
    for view in dict.fromkeys(view for part in parts for view in part.views):
        views[view] = torch.cat([_in(part.views, view) for part in parts], 1)
        if mapped:
            mixing[view] = torch.block_diag(*(_in(part.mixing, view) for part in mapped))
    maps = [part.maps[:, :, : layout.phases] for part in parts if part.maps is not None]
    first = parts[0]
    return Examples(first.images, first.inputs, views, torch.cat(maps, 1) if maps else None, mixing)


def _learnt(simulator: Simulator) -> Sequence[str]:
    """The entries, where the other outputs only follow from them."""
    return simulator.entries if isinstance(simulator, HasEntries) else simulator.outputs


def _examples(
    simulator: Simulator, labels: LabelRecords, layout: Layout, augment: bool
) -> Examples:
    columns = list(range(len(_learnt(simulator))))
    examples = examples_of(labels, simulator, columns, layout.inputs, augment, columns)
    for values in examples.views.values():
        for column in values.numpy().T:
            # Zeros and caps of blocked samples would drown the others, and have no local cause.
            known = np.flatnonzero(~np.isnan(column))
            if len(known):
                column[known[extreme(column[known])[0]]] = np.nan
    return examples


def _in[View](table: Mapping[View, Tensor], view: View) -> Tensor:
    return table.get(view, torch.full_like(next(iter(table.values())), torch.nan))
