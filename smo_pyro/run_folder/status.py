"""Where a run stands, from its files alone. This imports no torch and changes nothing."""

import fcntl
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from smo_pyro.run_folder.answers import Answers
from smo_pyro.run_folder.manifest import LOCK, read_manifest
from smo_pyro.support.archive import DamagedFile, read_record
from smo_pyro.support.journal import Journal
from smo_pyro.support.plain_data import Record
from smo_pyro.support.printing import Printable

ADVICE = {
    "running": "a process is at work on it",
    "waiting": "`smo-pyro tell` takes the answers to pending/labels.csv",
    "answered": "all that was asked is told; `smo-pyro ask` goes on",
    "stopped": "repeat the command that began it to resume",
    "finished": "see report.html and result.json",
}


@dataclass(frozen=True)
class Status(Printable):
    """Where a run stands.

    Args:
        stage: "running", "waiting" (for answers), "answered" (ready for `ask`), "stopped" or
            "finished".
        labels: Training solves so far, failed ones included.
        budget: The training solves that the study allows.
        failed: Training solves that failed.
        rounds: Rounds that are complete.
        verified: Solves of the latest design's verification so far.
        waiting: The ids whose answers are missing.
        believed: The score that the latest surrogate expects.
        score: The verified score of a finished run.
        mesh_matters: Whether that score changes on a finer mesh.
    """

    stage: str
    labels: int
    budget: int
    failed: int
    rounds: int
    verified: int
    waiting: tuple[str, ...]
    believed: float | None
    score: float | None
    mesh_matters: bool

    _advice: ClassVar[dict[str, str]] = ADVICE

    def _rows(self) -> list[tuple[str, str]]:
        failed = f", {self.failed} failed" if self.failed else ""
        rows = [
            ("stage", f"{self.stage}: {self._advice[self.stage]}"),
            ("labels", f"{self.labels} of {self.budget}{failed}"),
            ("rounds", str(self.rounds)),
        ]
        if self.verified:
            rows.append(("verification", f"{self.verified} solves"))
        if self.waiting:
            shown = ", ".join(self.waiting[:3]) + ", ..." * (len(self.waiting) > 3)
            rows.append(("waiting for", f"{len(self.waiting)} answers: {shown}"))
        if self.believed is not None:
            rows.append(("believed", f"{self.believed:.3g}"))
        if self.score is not None:
            warning = ", but not on a finer mesh" if self.mesh_matters else ""
            rows.append(("verified score", f"{self.score:.4g}{warning}"))
        return rows


class CalibrationStatus(Status):
    _advice: ClassVar[dict[str, str]] = ADVICE | {
        "answered": "all that was asked is told; repeat `smo-pyro calibrate` to go on",
        "finished": "see draws.nc and result.json",
    }


def read_status(folder: Path) -> Status:
    manifest, answers = read_manifest(folder, any_kind=True), Answers(folder)
    budget = manifest.study["budget"]
    rounds = sorted(folder.glob("rounds/[0-9]*.npz"))
    solves = _solves(folder / "labels.jsonl", answers, "t")
    count = len(rounds)
    if manifest.is_calibration:  # its rounds store nothing but their labels
        count = sum("closed" in line for line in Journal(folder / "labels.jsonl").read())
    last = f"{count - 1:03d}"
    verified = sum(b == last for b, _ in _solves(folder / "verification.jsonl", answers, "v"))
    believed = None
    with suppress(IndexError, DamagedFile):
        believed = read_record(rounds[-1])["round"]["believed"]
    result: Record = {}
    with suppress(OSError, ValueError):
        result = json.loads((folder / "result.json").read_text())
    # A run that was extended keeps its earlier result until it has a new one.
    batches = len(list(folder.glob("batches/[0-9]*.npz")))
    if "score" in result and not _is_current(result, batches, budget):
        result = {}
    if _is_locked(folder):
        stage = "running"
    elif result:
        stage = "finished"
    elif answers.latest:
        stage = "waiting" if answers.waiting else "answered"
    else:
        stage = "stopped"
    kind = CalibrationStatus if manifest.is_calibration else Status
    return kind(
        stage=stage,
        labels=len(solves),
        budget=budget["labels"],
        failed=list(solves.values()).count(False),
        rounds=count,
        verified=verified,
        waiting=() if result else tuple(answers.waiting),
        believed=believed,
        score=result["score"]["value"] if "score" in result else None,
        mesh_matters=bool((result.get("mesh_check") or {}).get("matters")),
    )


def _is_current(result: Record, batches: int, budget: Record) -> bool:
    designs = len(result.get("front", [None]))
    solves = result["score"]["samples"] + result["score"]["failed"]
    return len(result["rounds"]) == batches and solves >= budget["verify"] // designs


def _solves(log: Path, answers: Answers, letter: str) -> dict[tuple[str, int], bool]:
    """Whether each solve succeeded, by its batch and place."""
    lines = [line for line in Journal(log).read() if "index" in line]
    solves = {(line["batch"], line["index"]): line["values"] is not None for line in lines}
    for name, answer in answers.told.items():
        if name.startswith(letter):
            batch, index, _ = name[1:].split("-")
            solves[batch, int(index)] = answer.values is not None
    return solves


def _is_locked(folder: Path) -> bool:
    try:
        with (folder / LOCK).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
