"""A calibration's folder, which keeps labels as a run's does. See docs/formats.md."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import torch

from smo_pyro.calibration import steps
from smo_pyro.calibration.conclusion import Inferred, conclude, infer
from smo_pyro.calibration.problem import Batch, Problem
from smo_pyro.calibration.result import Calibration
from smo_pyro.design.seeding import seeded
from smo_pyro.identity.changes import advice, changes, first_refused, to_store
from smo_pyro.identity.description import describe
from smo_pyro.labels.deriving import DerivedLog, for_solver
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords
from smo_pyro.run_folder import records
from smo_pyro.run_folder.driver import Labeller, solver_in, then_derive
from smo_pyro.run_folder.fingerprint import fingerprint
from smo_pyro.run_folder.folder import RunFolder, claim_folder
from smo_pyro.run_folder.manifest import CALIBRATION_FORMAT, FORMAT, Manifest, read_manifest
from smo_pyro.support.archive import DamagedFile, Record, read_record
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import atomic_write

logger = logging.getLogger(__name__)

RESULT, SUMMARY, DRAWS = "calibration.npz", "result.json", "draws.nc"


@contextmanager
def open_calibration_folder(
    path: Path, problem: Problem, seed: int, keep_labels: bool
) -> Iterator[RunFolder]:
    """Claim a new folder, or one whose labels are of the same process, physics and unknowns."""
    study = problem.study
    whole = fingerprint(study)
    described = {key: whole[key] for key in ("process", "physics", "properties", "outputs")} | {
        "calibration": {
            "format": CALIBRATION_FORMAT,
            "unknowns": list(problem.unknowns.ranges),
            "ranges": {name: asdict(one) for name, one in problem.unknowns.ranges.items()},
            "known": study.calibration.known,
        },
        "budget": {key: problem.budget(key) for key in ("labels", "verify")},
    }
    described["calibration"] = describe(described["calibration"])
    manifest = Manifest(FORMAT, seed, described, None, units=dict(study.naming.units))

    def resumed() -> Manifest:
        earlier = read_manifest(path, any_kind=True)
        if not earlier.is_calibration:
            raise InputError(f"{path} holds a design run; choose another folder")
        found = changes(earlier.study | {"seed": earlier.seed}, described | {"seed": seed})
        found = (change for change in found if not change.key.startswith("budget"))
        if change := first_refused(found, keep_labels):
            raise InputError(
                f"{path} holds another calibration: {change}. Only the measurements, the error, "
                f"the model and the budget may change; choose another folder{advice(change)}"
            )
        return replace(manifest, study=to_store(earlier.study, described))

    with claim_folder(path, manifest, resumed) as folder:
        yield folder


def recheck_labels(problem: Problem, path: Path, keep_labels: bool) -> None:
    """Solves one stored label again, and refuses the folder if the simulator has changed."""
    try:
        specimens = records.specimens_from(read_record(path / records.batch_file(0)))
    except (OSError, DamagedFile):
        return
    log = LabelLog(path / "labels.jsonl", problem.study.simulator)
    stored = log.read(records.batch_name(0), for_solver(log.simulator, specimens))
    recheck(log.simulator, stored, path, keep_labels)


def drive_calibration(problem: Problem, folder: RunFolder, outside: Labeller | None) -> Calibration:
    """Each batch is stored before it is solved, so that a resumed calibration is the same one."""
    seed, simulator = folder.manifest.seed, problem.study.simulator
    derived = DerivedLog(problem.study.derivation, folder.path / "derived.jsonl")
    label = then_derive(outside or solver_in(folder), derived)
    log = LabelLog(folder.path / "labels.jsonl", simulator)
    # Whatever reads these must not take them for the outcome of other measurements.
    for name in (SUMMARY, RESULT, DRAWS):
        (folder.path / name).unlink(missing_ok=True)
    history: list[tuple[Batch, LabelRecords]] = []

    def asked() -> Record:
        with seeded(seed, "calibration", len(history)):
            return _batch_record(steps.next_batch(problem, history))

    while _goes_on(problem, folder, history):
        batch = _batch_from(folder.stored(records.batch_file(len(history)), asked))
        history.append((batch, label(log, records.batch_name(len(history)), batch.specimens)))
        logger.info("%d of %d labels", steps.bought(history), problem.budget("labels"))
    with seeded(seed, "emulator"):
        emulator = steps.learn(problem, history)
    key = f"posteriors/{_digest(problem, history)}.npz"
    with seeded(seed, "posterior"):
        record = folder.stored(key, lambda: _inferred_record(infer(problem, emulator)))
    check = _batch_from(record["check"])
    inferred = Inferred(torch.from_numpy(record["points"]), record["effective"], check)
    fresh = LabelLog(folder.path / "verification.jsonl", simulator)
    solves = label(fresh, records.batch_name(len(history) - 1), check.specimens)
    with seeded(seed, "check"):
        return replace(conclude(problem, history, emulator, inferred, solves), folder=folder.path)


def write_calibration(folder: RunFolder, calibration: Calibration, draws: bytes) -> None:
    """result.json comes last, since scripts take it for the end."""
    folder.store(RESULT, calibration.to_record(), gaps=True)
    with atomic_write(folder.path / DRAWS) as temporary:
        temporary.write_bytes(draws)
    with atomic_write(folder.path / SUMMARY) as temporary:
        summary = {"format": CALIBRATION_FORMAT} | calibration.summary()
        temporary.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n")


def read_calibration(path: Path) -> Calibration:
    if not read_manifest(path, any_kind=True).is_calibration:
        raise InputError(f"{path} holds a design run, and no calibration")
    try:
        return replace(Calibration.from_record(read_record(path / RESULT)), folder=path)
    except (FileNotFoundError, DamagedFile):
        raise InputError(
            f"{path} holds no finished calibration; repeat `calibrate`, which keeps its labels"
        ) from None


def _goes_on(problem: Problem, folder: RunFolder, history: steps.History) -> bool:
    """Stored labels are all used, even after the budget was lowered."""
    is_stored = (folder.path / records.batch_file(len(history))).exists()
    return is_stored or steps.bought(history) < problem.budget("labels")


def _digest(problem: Problem, history: steps.History) -> str:
    """Of all that the posterior depends on and that may change within one folder."""
    options, measurements = problem.study.calibration, problem.measurements
    values = [measurements.values, *(labels.values for _, labels in history)]
    parts = [measurements.names, options.error, problem.model, problem.budget("verify"), values]
    return hashlib.sha256(json.dumps(describe(parts)).encode()).hexdigest()[:16]


def _batch_record(batch: Batch) -> Record:
    unknowns = {"numbers": batch.numbers, "failed": batch.failed}
    return records.specimens_record(batch.specimens) | unknowns


def _batch_from(record: Record) -> Batch:
    numbers, failed = (torch.from_numpy(record[key]) for key in ("numbers", "failed"))
    return Batch(records.specimens_from(record), numbers, failed)


def _inferred_record(inferred: Inferred) -> Record:
    return vars(inferred) | {"check": _batch_record(inferred.check)}
