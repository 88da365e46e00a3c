"""Labels that were paid for before: label sets, run folders and results."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from smo_pyro.design.problem import Problem
from smo_pyro.design.study import Study
from smo_pyro.labels.label_set import read_label_set
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.simulator import Simulator, known_inputs
from smo_pyro.run_folder.fingerprint import check_same_physics
from smo_pyro.run_folder.manifest import FORMAT, Manifest, read_manifest
from smo_pyro.run_folder.stored_labels import read_labels, with_outputs_of
from smo_pyro.scoring.result import Result
from smo_pyro.support.errors import InputError

logger = logging.getLogger(__name__)


def inherited_labels(
    problem: Problem, keep_labels: bool, solve_again: bool = False
) -> LabelRecords:
    """The labels of `budget.start_from`, each once, with the inputs that the model gives."""
    study, forward = problem.study, problem.forward
    simulator = study.simulator
    none = Specimens.none(forward.shape, forward.inputs)
    parts = [LabelRecords(none, np.empty((0, len(simulator.outputs))))]
    for source in study.budget.start_from:
        name = source if isinstance(source, str) else "the result"
        labels = labels_of(source, simulator, keep_labels=keep_labels, inputs=forward.inputs)
        images = labels.specimens.microstructures
        if images.shape[1:] != forward.shape:
            raise InputError(
                f"{name} holds microstructures of shape {images.shape[1:]}, "
                f"but the process makes {forward.shape}"
            )
        if images.max() >= study.phases:
            raise InputError(
                f"{name} holds {images.max() + 1} phases, but the process makes {study.phases}"
            )
        parts.append(_with_inputs(name, labels, forward.inputs, study))
        if solve_again:
            recheck(simulator, labels, name, keep_labels)
    labels = LabelRecords.joined(parts)
    # A label that came twice could both train the surrogate and vouch for it.
    specimens = labels.specimens.with_only(known_inputs(simulator))
    rows = {(specimens.digest(i), specimens.seeds[i]): i for i in reversed(range(len(labels)))}
    return labels[np.array(sorted(rows.values()), int)]


def labels_of(
    source: object, simulator: Simulator, *, keep_labels: bool = False, inputs: Collection[str] = ()
) -> LabelRecords:
    """The solved labels of a label set, a run folder or a result, if they are `simulator`'s.

    Of the inputs that only derived properties took, those in `inputs` are kept.
    """
    labels = _stored_labels(source, simulator, keep_labels)
    specimens = labels.specimens.with_only({*known_inputs(simulator), *inputs})
    return replace(labels, specimens=specimens)


def _stored_labels(source: object, simulator: Simulator, keep_labels: bool) -> LabelRecords:
    if isinstance(source, Result) and source.labels is not None:
        manifest = Manifest(FORMAT, source.seed, source.description, None)
        check_same_physics("the result", manifest, simulator, keep_labels=keep_labels)
        return with_outputs_of(simulator, source.labels)
    path = Path(str(source.folder if isinstance(source, Result) else source))
    if not path.is_dir():
        return read_label_set(path, simulator, keep_labels=keep_labels)
    manifest = read_manifest(path, any_kind=True)
    check_same_physics(path, manifest, simulator, keep_labels=keep_labels)
    parts = read_labels(path, manifest, simulator)
    if not sum(map(len, parts)):
        raise InputError(f"{path} holds no labels yet; finish its first round")
    return LabelRecords.joined(parts)


def _with_inputs(
    name: str, labels: LabelRecords, wanted: Sequence[str], study: Study
) -> LabelRecords:
    """An input that a label or the model does not give has its default."""
    defaults = study.inputs
    given = labels.specimens.inputs
    for key in given.keys() - set(wanted):
        if (given[key] != defaults.get(key)).any():
            raise InputError(
                f"the labels of {name} were solved at other values of {key}, which this model "
                f"does not give; pass it to the surrogate, as surrogate(x, {key}=...)"
            )
    for key in wanted:
        if key not in given and defaults.get(key) is None:
            raise InputError(f"the labels of {name} do not say at which {key} they were solved")
    inputs = {
        key: given[key] if key in given else np.full(len(labels), defaults[key], float)
        for key in wanted
    }
    return replace(labels, specimens=replace(labels.specimens, inputs=inputs))
