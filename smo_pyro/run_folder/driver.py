"""Takes the design loop's steps, and saves after each, so that a resumed run is the same run."""

import logging
import time
from dataclasses import replace
from importlib.metadata import version
from typing import Protocol

from smo_pyro.design import steps
from smo_pyro.design.dataset import Dataset
from smo_pyro.design.learning import cheap_in_use, wants_derivatives
from smo_pyro.design.problem import Problem
from smo_pyro.design.schedule import has_settled
from smo_pyro.design.state import State
from smo_pyro.labels.deriving import DerivedLog, for_solver
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.capabilities import Refinable
from smo_pyro.run_folder import records
from smo_pyro.run_folder.answers import ANSWERS
from smo_pyro.run_folder.cheap_logs import CheapLogs
from smo_pyro.run_folder.finer_mesh import check_mesh
from smo_pyro.run_folder.folder import RunFolder
from smo_pyro.run_folder.outside import OutsideLabeller
from smo_pyro.run_folder.stored_labels import training_log
from smo_pyro.scoring.before import ask_before, solves_before, with_before
from smo_pyro.scoring.conclusion import ask_control, ask_verification, conclude, with_control
from smo_pyro.scoring.mesh_check import MeshCheck
from smo_pyro.scoring.result import Result
from smo_pyro.support.archive import Record
from smo_pyro.support.errors import RunError

logger = logging.getLogger(__name__)

BEFORE = "before.jsonl"
PACKAGES = ("smo-pyro", "torch", "pyro-ppl", "numpy")


class Labeller(Protocol):
    """Labels a batch into a log, or raises to leave the run where it stands."""

    def __call__(
        self, log: LabelLog, batch: str, specimens: Specimens, /, *, derivatives: bool = False
    ) -> LabelRecords: ...


def drive(
    problem: Problem,
    folder: RunFolder,
    inherited: LabelRecords,
    outside: Labeller | None,
    keep_labels: bool = False,
) -> Result:
    study, manifest = problem.study, folder.manifest
    derived = DerivedLog(study.derivation, folder.path / "derived.jsonl")
    label = then_derive(outside or solver_in(folder), derived)
    learner = problem
    if manifest.outside:
        learner = replace(problem, study=study.replace(surrogate={"derivatives": False}))
    state = State(
        manifest.seed, Dataset.inherited(derived.extended(inherited, inherited.specimens.inputs))
    )
    log = training_log(folder.path, manifest, study.simulator)
    cheap_logs = CheapLogs(folder.path, study.budget.recheck, keep_labels)
    while not steps.is_finished(problem, state):
        state = _round(learner, state, folder, log, label, cheap_logs)
        logger.info(
            "%d labels: the surrogate expects %.3g", state.bought, state.rounds[-1].believed
        )
    if state.bought < study.budget.labels:
        settled = has_settled(study.budget, state.rounds)
        reason = "more no longer help" if settled else "the process's calls are spent"
        logger.info("Stopping at %d labels: %s", state.bought, reason)
    scores_before = outside is None and _scores_before(problem, folder)
    result = _verify(problem, state, folder, outside, cheap_logs, derived)
    if scores_before:
        result = _with_before(problem, result, folder, derived)
    versions = {name: version(name) for name in PACKAGES}
    return replace(result, versions=versions, description=manifest.study, folder=folder.path)


def solver_in(folder: RunFolder) -> Labeller:
    if (folder.path / ANSWERS).exists():
        return OutsideLabeller(folder.path).solve_rest
    return LabelLog.label


def then_derive(solve: Labeller, derived: DerivedLog) -> Labeller:
    """Each solve is in its log before anything is derived from it, so no failure can lose it."""

    def label(
        log: LabelLog, batch: str, specimens: Specimens, /, *, derivatives: bool = False
    ) -> LabelRecords:
        solved = solve(log, batch, for_solver(log.simulator, specimens), derivatives=derivatives)
        return derived.extended(solved, specimens.inputs)

    return label


def _round(
    problem: Problem,
    state: State,
    folder: RunFolder,
    log: LabelLog,
    label: Labeller,
    cheap_logs: CheapLogs,
) -> State:
    index, seconds = len(state.rounds), dict[str, float]()
    name = records.batch_name(index)

    def asked() -> Record:
        return records.batch_record(steps.ask(problem, state, log.closed.get(name)))

    def told() -> Record:
        after = steps.tell(problem, state, batch, labels, cheap)
        assert after.latest is not None
        summary = replace(after.rounds[-1], seconds=seconds | after.rounds[-1].seconds)
        return records.round_record(summary, after.latest)

    with steps.timed(seconds, "acquisition"):
        batch = records.batch_from(folder.stored(records.batch_file(index), asked))
    # These come first, so that a fault in them costs no label.
    with steps.timed(seconds, "cheap"):
        cheap = cheap_logs.label(cheap_in_use(problem, state), name, batch.for_cheap)
    with steps.timed(seconds, "labels"):
        labels = label(log, name, batch.specimens, derivatives=wants_derivatives(problem.study))
    record = folder.stored(records.round_file(index), told)
    state = state.with_labels(batch, labels, cheap)
    return state.with_round(*records.round_from(record, problem))


def _verify(
    problem: Problem,
    state: State,
    folder: RunFolder,
    outside: Labeller | None,
    cheap_logs: CheapLogs,
    derived: DerivedLog,
) -> Result:
    study = problem.study
    start, name = time.monotonic(), records.batch_name(len(state.rounds) - 1)
    trials = ask_verification(problem, state)
    specimens = Specimens.joined([trial.specimens for trial in trials])
    folder.store(f"verified/{name}.npz", records.specimens_record(specimens))
    log = LabelLog(folder.path / "verification.jsonl", study.simulator)
    labels = then_derive(outside or solver_in(folder), derived)(log, name, specimens)
    result = conclude(problem, state, trials, labels)
    # A score that leaves out failed solves is of other draws than the cheap ones.
    if not result.score.failed and (extra := ask_control(problem, state)):
        assert problem.low_fidelity is not None
        outputs = cheap_logs.control(problem.low_fidelity, name, specimens, extra)
        result = with_control(study, result, *outputs)
    if not isinstance(study.simulator, Refinable):
        return result
    if outside is not None:
        return replace(result, mesh_check=MeshCheck(skipped="the labels came from outside"))
    seconds = time.monotonic() - start + sum(sum(r.seconds.values()) for r in state.rounds)
    coarse = labels[: len(trials[0].specimens)]
    checked = check_mesh(problem, trials[0], coarse, folder, f"mesh/{name}.npz", seconds, derived)
    return replace(result, mesh_check=checked)


def _scores_before(problem: Problem, folder: RunFolder) -> bool:
    """A run that was verified without these solves buys them only if its budget names them."""
    study, log = problem.study, folder.path / BEFORE
    if not solves_before(study):
        return False
    if study.budget.before or not (folder.path / "verification.jsonl").exists():
        log.touch()
    return log.exists()


def _with_before(
    problem: Problem, result: Result, folder: RunFolder, derived: DerivedLog
) -> Result:
    log = LabelLog(folder.path / BEFORE, problem.study.simulator)
    try:
        trial = ask_before(problem, result.seed)
        labels = then_derive(LabelLog.label, derived)(log, "before", trial.specimens)
        return with_before(problem, result, trial, labels.values)
    except RunError as error:
        logger.warning("The present material has no score: %s", error)
        return result
