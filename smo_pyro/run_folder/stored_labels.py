"""The training labels in a run folder. Its verification solves are never read from here."""

import dataclasses
import itertools
import logging
from pathlib import Path

from smo_pyro.labels.derivatives import entries_behind
from smo_pyro.labels.deriving import for_solver
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.record import LabelRecords
from smo_pyro.physics.capabilities import HasEntries
from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.simulator import Simulator
from smo_pyro.run_folder import records
from smo_pyro.run_folder.manifest import Manifest
from smo_pyro.support.archive import DamagedFile, Record, read_record

logger = logging.getLogger(__name__)


def training_log(path: Path, manifest: Manifest, simulator: Simulator) -> LabelLog:
    """`simulator` must have the run's physics, but may name other properties."""
    entries: list[int] = []
    if isinstance(simulator, Homogenizer):
        simulator = dataclasses.replace(simulator, properties=manifest.study["properties"])
        names = [name for name in manifest.study.get("names", ()) if name in simulator.outputs]
        columns = [simulator.outputs.index(name) for name in names]
        entries = entries_behind(simulator, simulator.ndim, columns)
    return LabelLog(path / "labels.jsonl", simulator, entries)


def read_labels(path: Path, manifest: Manifest, simulator: Simulator) -> list[LabelRecords]:
    """All that a run inherited and has solved so far, with the outputs of `simulator`.

    The specimens keep any inputs that only derived properties took.
    """
    parts = []
    if inherited := _intact(path / records.INHERITED_FILE):
        parts.append(records.labels_from(inherited))
    log = training_log(path, manifest, simulator)
    for index in itertools.count():
        if not (file := path / records.batch_file(index)).exists():
            break
        if batch := _intact(file):
            asked = records.specimens_from(batch)
            found = log.read(records.batch_name(index), for_solver(simulator, asked))
            specimens = dataclasses.replace(found.specimens, inputs=asked.inputs)
            parts.append(dataclasses.replace(found, specimens=specimens))
    return [with_outputs_of(simulator, part[part.solved]) for part in parts]


def with_outputs_of(simulator: Simulator, labels: LabelRecords) -> LabelRecords:
    """Properties may since have been renamed or redefined; the entries are what was paid for."""
    if not isinstance(simulator, HasEntries):
        return dataclasses.replace(labels, values=labels.values[:, : len(simulator.outputs)])
    values = simulator.from_entries(labels.values[:, : len(simulator.entries)])
    return dataclasses.replace(labels, values=values)


def _intact(file: Path) -> Record | None:
    try:
        return read_record(file) if file.exists() else None
    except DamagedFile as damage:
        logger.warning("%s; its labels are left out", damage)
        return None
