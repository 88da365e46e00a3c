"""A study file whose process has kind = "trials" -> a lab's campaign."""

from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.physics.units import naming_of
from smo_pyro.study_file import goals
from smo_pyro.study_file.named_files import NamedFiles
from smo_pyro.study_file.reader import StudyFile
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.files import Location, read_text

if TYPE_CHECKING:
    from smo_pyro.design.by_trials.study import TrialsStudy


class TrialsFile(StudyFile):
    """Its objective may name properties that only the lab measures, and that no bound limits."""

    def __init__(self, path: Location) -> None:
        super().__init__(str(path), read_text(path), NamedFiles(Path(path).absolute().parent))
        if self.process.trials is None:
            raise InputError(
                f'{path}: suggest needs a [process] with kind = "trials" and a table '
                "(docs/lab.md); a process that can be simulated is designed by `smo-pyro run`"
            )
        self.require("objective")
        if self.tables.model is not None:
            raise InputError(f"{path}: suggest runs no model; remove it, or use [derived]")

    def campaign(self) -> "TrialsStudy":
        from smo_pyro.design.by_trials.study import TrialsStudy  # imports torch
        from smo_pyro.study_file.build import build_objective

        keys, tables = self.process.trials, self.tables
        assert keys is not None
        assert tables.objective is not None
        with within(self.name):
            return TrialsStudy(
                self.files.path(keys.table),
                keys.all_settings,
                build_objective(self, tables.objective),
                simulator=self.simulator,
                derived=self.derived,
                shares=keys.groups,
                constraints=keys.constraints,
                start=keys.start,
                shape=keys.shape,
                ndim=self.ndim,
                units=tables.units,
                explore=tables.acquisition.explore,
            )

    def _read_names(self) -> None:
        others = [*goals.named_properties(self.tables.objective), *self._derived_names]
        self.naming = naming_of(self.simulator, self.tables.units, None, self.pixel_size, others)

    def _read_objective(self) -> None:
        objective = self.tables.objective
        if objective is None:
            return
        goals.check_objective(objective, ())
        density = objective.density
        if density is None or density.samples is None:
            return
        if not (density.names or self.outputs):
            raise InputError("objective.density.names is missing; list the samples' properties")
        self._read_samples(density.samples, density.names)
