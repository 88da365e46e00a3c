"""The solves of a run's cheap simulator and helpers: one log each, in the folder `cheap`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from smo_pyro.design.cheap import CHEAP, CheapLabels, CheapSimulator, padded
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.support.errors import InputError, RunError


class CheapLogs:
    def __init__(self, path: Path, recheck: bool, keep_labels: bool = False) -> None:
        self._folder, self._keep_labels = path / "cheap", keep_labels
        self._unchecked = {CHEAP} if recheck else set()
        self._logs: dict[str, LabelLog] = {}

    def label(
        self, simulators: Sequence[CheapSimulator], batch: str, specimens: Specimens | None
    ) -> CheapLabels:
        """What each simulator gives for its share of a round's further `specimens`."""
        if not specimens:
            return {}
        labels = {}
        for cheap in simulators:
            solved = self._solve(cheap, batch, specimens[: cheap.solves], True)
            labels[cheap.key] = padded(solved, specimens)
        return labels

    def control(
        self, cheap: CheapSimulator, batch: str, paired: Specimens, extra: Specimens
    ) -> list[np.ndarray]:
        """The cheap simulator's outputs for a verification's draws, and for further ones."""
        parts = {f"verified {batch}": paired, f"further {batch}": extra}
        return [self._solve(cheap, *part, False).values for part in parts.items()]

    def _solve(
        self, cheap: CheapSimulator, batch: str, specimens: Specimens, derivatives: bool
    ) -> LabelRecords:
        key, simulator = cheap.key, cheap.simulator
        if key not in self._logs:
            self._folder.mkdir(exist_ok=True)
            self._logs[key] = LabelLog(self._folder / f"{key}.jsonl", simulator)
        try:
            taken = cheap.taken(specimens)
            log = self._logs[key]
            if batch in log.closed and key in self._unchecked:
                self._unchecked.remove(key)
                recheck(simulator, log.read(batch, taken), log.path, self._keep_labels)
            return log.label(batch, taken, derivatives=derivatives, noun="cheap solves")
        except (InputError, RunError) as error:
            raise type(error)(f"{key}: {error}") from error.__cause__
