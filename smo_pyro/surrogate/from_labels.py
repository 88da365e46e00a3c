"""From a simulator's labels to a trained surrogate."""

import copy
import hashlib
from dataclasses import replace

import numpy as np
import torch

from smo_pyro.labels.derivatives import mapped_entries
from smo_pyro.labels.record import LabelRecords
from smo_pyro.options import Surrogate
from smo_pyro.physics.capabilities import Differentiable
from smo_pyro.physics.simulator import Simulator
from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.blocking import blocked, extreme, find_blockings
from smo_pyro.surrogate.domain import Domain
from smo_pyro.surrogate.ensemble import PRIOR_LABELS
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.examples import Examples, examples_of
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate, from_record
from smo_pyro.surrogate.training import Effort

FEWEST_USABLE = 8
MOST_HELD_OUT = 256
GENTLEST = 0.1  # of the step size
ARCHITECTURE = ("network", "ensemble", "covariance")


def resolved(settings: Surrogate) -> Surrogate:
    """Where `network` is a trained surrogate, its own networks stand in the settings."""
    earlier = settings.network
    if not isinstance(earlier, TrainedSurrogate):
        return settings
    own = {key: getattr(earlier.settings, key) for key in ARCHITECTURE}
    for key in settings.model_fields_set & {"ensemble", "covariance"}:
        if getattr(settings, key) != own[key]:
            raise InputError(
                f"surrogate.{key} is {getattr(settings, key)!r}, but the trained surrogate has "
                f"{own[key]!r}; leave it out"
            )
    return settings.replace(**own)


def learns_derivatives(settings: Surrogate, simulator: Simulator) -> bool:
    able = isinstance(simulator, Differentiable) and resolved(settings).network == "pooled"
    return settings.derivatives and able


def starting_surrogate(
    settings: Surrogate, simulator: Simulator, wanted: Layout, device: str = "cpu"
) -> TrainedSurrogate:
    """What training starts from: a new surrogate, or a copy of the one in `settings.network`."""
    earlier, formulas = settings.network, Formulas.of(simulator)
    settings, layout = resolved(settings), wanted
    if isinstance(earlier, TrainedSurrogate):
        _check_suits(earlier, simulator, wanted, formulas)
        layout = earlier.layout
    elif formulas is not None and not callable(settings.network):
        exact = tuple(name for name in wanted.names if name in formulas.source.exact_outputs)
        layout = replace(wanted, exact=exact)
    if learns_derivatives(settings, simulator) and isinstance(simulator, Differentiable):
        columns = [simulator.outputs.index(name) for name in layout.learnt]
        entries = mapped_entries(simulator, len(layout.shape), columns)
        layout = replace(layout, maps=len(entries) * simulator.phases)
    surrogate = TrainedSurrogate(settings, layout, formulas if layout.exact else None, device)
    if not isinstance(earlier, TrainedSurrogate):
        return surrogate
    # The layer that predicts pixel derivatives starts afresh if these labels have other ones.
    fresh, record = surrogate.to_record(), earlier.to_record()
    if layout.maps != earlier.layout.maps:
        kept = {key: array for key, array in record["weights"].items() if ".local." not in key}
        record["weights"] = fresh["weights"] | kept
    record |= {key: fresh[key] for key in ("layout", "settings", "geometry")}
    return from_record(record, settings.network, surrogate.formulas, device).select(wanted.names)


def _check_suits(
    earlier: TrainedSurrogate, simulator: Simulator, wanted: Layout, formulas: Formulas | None
) -> None:
    known = earlier.layout
    anew = "train a new one, from the same labels with `start_from` or `train`"
    for name in wanted.names:
        if name not in known.names:
            raise InputError(f"the surrogate knows {', '.join(known.names)}, not {name!r}; {anew}")
    for name in known.names:
        given = simulator.outputs
        if name in known.exact:
            given = formulas.source.exact_outputs if formulas else ()
        if name not in given:
            raise InputError(
                f"the surrogate knows {name!r}, which this simulator does not give as it did; "
                f"keep that property, or {anew}"
            )
    if known.shape != wanted.shape or known.phases < wanted.phases:
        raise InputError(
            f"the surrogate takes images of shape {known.shape} with {known.phases} phases, "
            f"but these have shape {wanted.shape} and {wanted.phases} phases"
        )
    if set(known.inputs) != set(wanted.inputs):
        raise InputError(
            f"the surrogate takes the inputs {list(known.inputs)}, but these labels have "
            f"{list(wanted.inputs)}; {anew}"
        )


def unseen(surrogate: TrainedSurrogate, labels: LabelRecords, simulator: Simulator) -> np.ndarray:
    """(N,) bool: the labels that have not trained it, and so can calibrate it."""
    return ~np.isin(_digests(surrogate, labels, simulator), surrogate.seen)


def random_share(candidates: np.ndarray, holdout: float) -> np.ndarray:
    """(N,) bool: those of the `candidates` (N,) to hold out, when none lies at a design."""
    shuffled = np.flatnonzero(candidates)[torch.randperm(int(candidates.sum())).numpy()]
    held_out = np.zeros_like(candidates)
    held_out[shuffled[: min(MOST_HELD_OUT, int(holdout * len(shuffled) / 2))]] = True
    return held_out


def trained_further(
    earlier: TrainedSurrogate,
    labels: LabelRecords,
    simulator: Simulator,
    held_out: np.ndarray,
    rounds: float = 1.0,
    cheap: Examples | None = None,
) -> TrainedSurrogate:
    """A copy, trained further on solved labels and calibrated on those marked in `held_out`.

    Those fix a Bayesian last layer too, and calibrate it by being left out in turn.
    """
    surrogate = copy.deepcopy(earlier)
    settings, layout = surrogate.settings, surrogate.layout
    columns = [simulator.outputs.index(name) for name in layout.names]
    learnt = [layout.names.index(name) for name in layout.learnt]
    mapped = [columns[i] for i in learnt] if learns_derivatives(settings, simulator) else []
    examples = examples_of(labels, simulator, columns, layout.inputs, settings.augment, mapped)
    if settings.network == "pooled":
        examples = _without_blocked(surrogate, examples)
    training, test = examples[~held_out], examples[held_out]
    used = labels if settings.network == "pooled" else labels[~held_out]
    surrogate.seen = np.union1d(surrogate.seen, _digests(surrogate, used, simulator))
    if surrogate.ensemble is not None:
        share = min(1, max(GENTLEST, len(labels) / len(surrogate.seen)))
        parts = training.columns(learnt), test.columns(learnt), cheap
        errors = surrogate.ensemble.learn(*parts, settings, Effort(rounds, share))
        if errors is not None:
            named = zip(layout.learnt, errors.tolist(), strict=True)
            surrogate.errors = {name: error for name, error in named if np.isfinite(error)}
    for index in range(len(columns)):
        typical = (part.properties[:, index].double() for part in (test, training))
        for values in (column[~column.isnan()] for column in typical):
            if len(values) >= PRIOR_LABELS:
                surrogate.centre[index] = values.mean()
                surrogate.spread[index] = float(values.std()) or abs(float(values[0])) or 1.0
                break
    for name, column in labels.specimens.inputs.items():
        ends = [float(column.min()), float(column.max()), *surrogate.ranges.get(name, ())]
        surrogate.ranges[name] = min(ends), max(ends)
    images = labels.specimens.microstructures
    surrogate.domain = Domain.of(images, layout.phases, simulator, surrogate.domain)
    return surrogate


def _without_blocked(surrogate: TrainedSurrogate, examples: Examples) -> Examples:
    """Finds the surrogate's blockings, and hides the labels that they account for."""
    layout, values = surrogate.layout, torch.stack(list(examples.views.values()))
    learnt = [layout.names.index(name) for name in layout.learnt]
    turns = [view.axes for view in examples.views]
    images, table = examples.images.numpy(), values.numpy()
    found = find_blockings(images, layout.phases, table[..., learnt], turns, layout.learnt)
    for index, name in zip(learnt, layout.learnt, strict=True):
        marked = extreme(table[..., index])[0]
        if name in found:
            table[marked, index] = np.nan
        elif name in surrogate.blockings and not marked.any():
            # What earlier labels showed still holds, unless these contradict it.
            kept = {name: surrogate.blockings[name]}
            found |= {} if blocked(kept, images)[name].any() else kept
    surrogate.blockings = found
    return replace(examples, views=dict(zip(examples.views, values, strict=True)))


def _digests(surrogate: TrainedSurrogate, labels: LabelRecords, simulator: Simulator) -> np.ndarray:
    columns = [simulator.outputs.index(name) for name in surrogate.layout.names]
    digests = (
        hashlib.sha256(labels.specimens.digest(row).encode() + values.tobytes()).digest()[:8]
        for row, values in enumerate(labels.values[:, columns].astype("<f4"))
    )
    return np.frombuffer(b"".join(digests), "<u8")
