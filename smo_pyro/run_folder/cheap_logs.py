"""The solves of a run's cheap simulator and helpers: one log each, in the folder `cheap`."""

from collections.abc import Mapping
from pathlib import Path

from smo_pyro.design.cheap import CheapLabels, as_taken_by, padded, solves_a_round
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError, RunError
from smo_pyro.labels.log import LabelLog
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.physics.simulator import Simulator


class CheapLogs:
    def __init__(self, path: Path, study: Study) -> None:
        self._folder, self._study = path / "cheap", study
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
            solved = self.solve(key, simulator, batch, share, derivatives=True)
            labels[key] = padded(solved, spare)
        return labels

    def solve(
        self, key: str, simulator: Simulator, batch: str, specimens: Specimens, derivatives: bool
    ) -> LabelRecords:
        if key not in self._logs:
            self._folder.mkdir(exist_ok=True)
            self._logs[key] = LabelLog(self._folder / f"{key}.jsonl", simulator)
        try:
            taken = as_taken_by(simulator, specimens)
            return self._logs[key].label(batch, taken, derivatives=derivatives)
        except (InputError, RunError) as error:
            raise type(error)(f"{key}: {error}") from error.__cause__
