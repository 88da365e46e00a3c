"""The solves of a run's cheap simulator and helpers: one log each, in the folder `cheap`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from smo_pyro.design.cheap import (
    CHEAP,
    CheapLabels,
    as_taken_by,
    cheap_simulator,
    padded,
    solves_a_round,
)
from smo_pyro.design.study import Study
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.simulator import Simulator
from smo_pyro.support.errors import InputError, RunError


class CheapLogs:
    def __init__(self, path: Path, study: Study, keep_labels: bool = False) -> None:
        self._folder, self._study, self._keep_labels = path / "cheap", study, keep_labels
        self._unchecked = {CHEAP} if study.budget.recheck else set()
        self._logs: dict[str, LabelLog] = {}

    def label(
        self, simulators: Mapping[str, Simulator], batch: str, spare: Specimens | None
    ) -> CheapLabels:
        """What each simulator gives for its share of a round's `spare` specimens."""
        if not spare:
            return {}
        labels, shape = {}, spare.microstructures.shape[1:]
        for key, simulator in simulators.items():
            share = spare[: solves_a_round(self._study, key, shape)]
            solved = self._solve(key, simulator, batch, share, True)
            labels[key] = padded(solved, spare)
        return labels

    def control(self, batch: str, paired: Specimens, extra: Specimens) -> list[np.ndarray]:
        """The cheap simulator's outputs for a verification's draws, and for further ones."""
        simulator = cheap_simulator(self._study)
        assert simulator is not None
        parts = {f"verified {batch}": paired, f"further {batch}": extra}
        return [self._solve(CHEAP, simulator, *part, False).values for part in parts.items()]

    def _solve(
        self, key: str, simulator: Simulator, batch: str, specimens: Specimens, derivatives: bool
    ) -> LabelRecords:
        if key not in self._logs:
            self._folder.mkdir(exist_ok=True)
            self._logs[key] = LabelLog(self._folder / f"{key}.jsonl", simulator)
        try:
            taken = as_taken_by(simulator, specimens)
            log = self._logs[key]
            if batch in log.closed and key in self._unchecked:
                self._unchecked.remove(key)
                recheck(simulator, log.read(batch, taken), log.path, self._keep_labels)
            return log.label(batch, taken, derivatives=derivatives, noun="cheap solves")
        except (InputError, RunError) as error:
            raise type(error)(f"{key}: {error}") from error.__cause__
