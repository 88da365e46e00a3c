"""What a run has asked of the outside world, and what it was told. This imports no torch."""

import fcntl
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.journal import Journal
from smo_pyro.support.plain_data import Record

ANSWERS = "answers.jsonl"
ROUNDING = 1e-5  # a spreadsheet saves fewer digits than it was given
MOST_NAMED = 10


@dataclass(frozen=True)
class Answer:
    id: str
    values: list[float] | None
    """One for each column, or None for a failure."""
    error: str = ""
    place: str = ""
    """Where it was read, for messages."""


class Answers:
    def __init__(self, folder: Path) -> None:
        self._journal = Journal(folder / ANSWERS)
        self.columns: list[str] = []
        self.asked: set[str] = set()
        self.latest: list[str] = []
        """The ids of the batch that was asked for last."""
        self.told: dict[str, Answer] = {}
        for line in self._journal.read():
            self._remember(line)

    @property
    def waiting(self) -> list[str]:
        return [name for name in self.latest if name not in self.told]

    def ask(self, ids: list[str], columns: Sequence[str]) -> None:
        if ids != self.latest:
            self._append([{"asked": ids, "columns": list(columns)}])

    def reopen(self, ids: list[str]) -> None:
        """Forget that these failed."""
        if failed := [name for name in ids if name in self.told]:
            self._append([{"reopened": failed}])

    def tell(self, answers: Sequence[Answer], *, replace: bool = False) -> list[str]:
        """Store every answer that can be taken, and say what is wrong with each other one."""
        faults, new = [], dict[str, Answer]()
        for answer in answers:
            earlier = new.get(answer.id) or self.told.get(answer.id)
            if answer.id not in self.asked:
                hint = nearest(answer.id, self.waiting[:256]) if self.waiting else ""
                hint = f"; {hint}" if hint.startswith("did") else ""
                faults.append(f"{answer.place}this run never asked for {answer.id!r}{hint}")
            elif earlier is not None and _agree(earlier, answer):
                continue
            elif earlier is None or earlier.values is None or (replace and answer.id not in new):
                new[answer.id] = answer
            else:
                faults.append(
                    f"{answer.place}{answer.id} is {self._shown(answer)}, but was told as "
                    f"{self._shown(earlier)}; `tell --replace` takes the new answer"
                )
        if new:
            self._append([{"id": a.id, "values": a.values, "error": a.error} for a in new.values()])
        return faults

    def _shown(self, answer: Answer) -> str:
        if answer.values is None:
            return "a failure"
        return ", ".join(f"{n} = {v:.9g}" for n, v in zip(self.columns, answer.values, strict=True))

    def _append(self, lines: list[Record]) -> None:
        self._journal.append(lines)
        for line in lines:
            self._remember(line)

    def _remember(self, line: Record) -> None:
        if "asked" in line:
            self.latest, self.columns = line["asked"], line["columns"]
            self.asked.update(self.latest)
        elif "reopened" in line:
            for name in line["reopened"]:
                self.told.pop(name, None)
        else:
            self.told[line["id"]] = Answer(**line)


@contextmanager
def open_answers(folder: Path) -> Iterator[Answers]:
    """Many jobs may tell at once, also while `ask` is at work: each waits for its turn."""
    with (folder / ANSWERS).open("ab") as held:
        with suppress(OSError):  # some file systems have no locks
            fcntl.flock(held, fcntl.LOCK_EX)
        yield Answers(folder)


def refuse(faults: Sequence[str], others: int) -> None:
    if faults:
        more = [f"and {len(faults) - MOST_NAMED} more"] * (len(faults) > MOST_NAMED)
        listed = "\n  ".join([*faults[:MOST_NAMED], *more])
        raise InputError(
            f"{len(faults)} answers were not taken; the other {others} are stored:\n  {listed}"
        )


def _agree(first: Answer, second: Answer) -> bool:
    if first.values is None or second.values is None:
        return first.values is second.values
    pairs = zip(first.values, second.values, strict=True)
    return all(math.isclose(a, b, rel_tol=ROUNDING) for a, b in pairs)
