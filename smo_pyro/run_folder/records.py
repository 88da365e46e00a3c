"""The design loop's values as trees of plain values and arrays, and back."""

from dataclasses import asdict

import numpy as np
import torch

from smo_pyro.design.dataset import Batch
from smo_pyro.design.learning import stored_surrogate
from smo_pyro.design.problem import Problem
from smo_pyro.design.state import Round, RoundState
from smo_pyro.emulation.calls import Calls
from smo_pyro.emulation.storage import (
    emulator_from,
    emulator_record,
    failures_from,
    failures_record,
)
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.run_folder.legacy.rounds import surrogate_of_format_1
from smo_pyro.support.archive import Record
from smo_pyro.surrogate.storage import FORMAT_KEY

INHERITED_FILE = "inherited.npz"


def batch_name(index: int) -> str:
    return f"{index:03d}"


def batch_file(index: int) -> str:
    return f"batches/{index:03d}.npz"


def round_file(index: int) -> str:
    return f"rounds/{index:03d}.npz"


def specimens_record(specimens: Specimens) -> Record:
    return dict(vars(specimens))


def specimens_from(record: Record) -> Specimens:
    return Specimens(record["microstructures"], record["seeds"], record.get("inputs", {}))


def batch_record(batch: Batch) -> Record:
    calls = {} if batch.calls is None else {"calls": batch.calls.to_record()}
    spare = {"spare": specimens_record(batch.for_cheap)} if batch.for_cheap else {}
    return specimens_record(batch.specimens) | {"origins": batch.origins} | calls | spare


def batch_from(record: Record) -> Batch:
    calls = Calls.from_record(record["calls"]) if "calls" in record else None
    spare = specimens_from(record["spare"]) if "spare" in record else None
    return Batch(specimens_from(record), record["origins"], calls, spare)


def labels_record(labels: LabelRecords) -> Record:
    answers = {"values": labels.values, "derivatives": labels.derivatives}
    return specimens_record(labels.specimens) | answers


def labels_from(record: Record) -> LabelRecords:
    return LabelRecords(specimens_from(record), record["values"], record["derivatives"])


def round_record(summary: Round, found: RoundState) -> Record:
    return {
        "round": asdict(summary),
        "design": found.design,
        "rivals": found.candidates,
        "front": found.front,
        "emulator": found.emulator and emulator_record(found.emulator),
        "guide": found.guide_state,
        "surrogate": found.surrogate.to_record(),
        "failures": found.failures and failures_record(found.failures),
    }


def round_from(record: Record, problem: Problem) -> tuple[Round, RoundState]:
    read = stored_surrogate if FORMAT_KEY in record["surrogate"] else surrogate_of_format_1
    found = RoundState(
        _tensors(record["design"]),
        [_tensors(candidate) for candidate in record["rivals"]],
        _tensors(record["guide"]),
        read(problem, record["surrogate"]),
        [_tensors(design) for design in record.get("front", [])],
        emulator_from(record["emulator"]) if record.get("emulator") else None,
        failures_from(record["failures"]) if record.get("failures") else None,
    )
    return Round(**record["round"]), found


def _tensors(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(array) for name, array in arrays.items()}
