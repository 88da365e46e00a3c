"""Reads a study file and checks it whole."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smo_pyro.options import CHOICES
from smo_pyro.physics.capabilities import Bounded, GivesOnRequest, HasPhases
from smo_pyro.physics.units import naming_of
from smo_pyro.study_file import goals
from smo_pyro.study_file.checked import PIECES, CheckedTables
from smo_pyro.study_file.lengths import Lengths
from smo_pyro.study_file.named_files import NamedFiles, is_reference
from smo_pyro.study_file.physics import build_simulator
from smo_pyro.study_file.process import ProcessTable
from smo_pyro.study_file.reach import check_reachable
from smo_pyro.study_file.schema import as_document, preset_values
from smo_pyro.study_file.syntax import chosen, parse_toml
from smo_pyro.support.errors import InputError, within
from smo_pyro.support.files import Location, read_text
from smo_pyro.support.limits import check_count
from smo_pyro.support.tables import read_samples

if TYPE_CHECKING:
    from smo_pyro.design.study import Study

logger = logging.getLogger(__name__)

SOURCE_FORMAT = 1


class StudyFile(CheckedTables):
    """A study whose tables are checked, as far as it has them."""

    def __init__(
        self, name: str, text: str, files: NamedFiles, samples: goals.Samples | None = None
    ) -> None:
        self.name, self.text, self.files, self.samples = name, text, files, samples
        self.simulator = self.cheap = self.derived = self.posterior = None
        with within(name):
            lengths = Lengths(parse_toml(text))
            self.tables, self.pixel_size = as_document(lengths.tables), lengths.pixel_size
            preset = preset_values(self.tables.preset, "process")
            self.process = ProcessTable(self.tables.process, preset, files)
            self._check_grid()
            self._check_pieces()
            if self.tables.derived is not None:
                self.derived = self.tables.derived.build(files)
            self._read_physics()
            self._read_cheap()
            self._read_names()
            lengths.check_properties(self.naming)
            self._read_objective()

    def require(self, *tables: str) -> None:
        if "process" in tables and self.process.trials is not None:
            raise InputError(
                f'{self.name}: a process with kind = "trials" makes no microstructures here; ask '
                "for its next trials with `smo-pyro suggest`"
            )
        for table in tables:
            if getattr(self.tables, table) is None:
                raise InputError(f"{self.name}: [{table}] is missing; add it (docs/study-file.md)")

    def check_label_sets(self) -> None:
        """Run folders are checked later, since that needs torch."""
        for name in map(str, self.tables.budget.start_from):
            if Path(name).suffix.lower() not in (".nc", ".h5", ".hdf5"):
                continue
            from smo_pyro.labels.label_set import check_label_set

            with within(f"{self.name}: budget.start_from"):
                shape = check_label_set(self.files.path(name), self.simulator)
                if self.process.shape not in (None, shape):
                    raise InputError(
                        f"{name} holds microstructures of shape {shape}, "
                        f"but the process makes {self.process.shape}; label a new set"
                    )

    def build(self, *, only_to_draw: bool = False, to_calibrate: bool = False) -> "Study":
        """A study to draw from needs only [process], and one to calibrate needs no [objective]."""
        self.require("process")
        if not only_to_draw:
            self.require("physics")
            if not to_calibrate:
                self.require("objective")
        from smo_pyro.study_file.build import build_study  # imports torch

        with within(self.name):
            # The file of a calibration may name that very calibration, for the design to come.
            if self.tables.uncertainty and self.posterior is None and not to_calibrate:
                self.posterior = self.tables.uncertainty.read(self.files)
            return build_study(self, self.source())

    def source(self) -> dict[str, Any]:
        return {
            "format": SOURCE_FORMAT,
            "name": self.name,
            "text": self.text,
            "folder": str(self.files.folder),
            "files": self.files.digests,
            "samples": self.samples,
        } | ({"posterior": self.posterior} if self.posterior else {})

    @property
    def ndim(self) -> int:
        if self.tables.physics and self.tables.physics.ndim:
            return self.tables.physics.ndim
        return self.process.ndim

    @property
    def outputs(self) -> tuple[str, ...]:
        """The solved properties, and then the derived ones. Without physics there are none."""
        if self.simulator is None:
            return ()
        return (*self.simulator.outputs, *self._derived_names)

    @property
    def _derived_names(self) -> tuple[str, ...]:
        return self.derived.names if self.derived else ()

    def _check_grid(self) -> None:
        if (shape := self.process.shape) is None:
            return
        if len(shape) != self.ndim:
            raise InputError(f"physics.ndim is {self.ndim}, but process.shape is not; remove it")
        for key in ("labels", "verify"):
            check_count(getattr(self.tables.budget, key), shape, f"budget.{key}")

    def _check_pieces(self) -> None:
        if not is_reference(self.tables.guide):
            chosen("guide", self.tables.guide, CHOICES["guide"])
        for key, value, may_be_a_name in self._pieces():
            if not isinstance(value, str | None):
                raise InputError(f'{key} is {value!r:.80}; give a name, or "file.py:name"')
            if value is not None and (is_reference(value) or not may_be_a_name):
                self.files.check(key, value)

    def _pieces(self) -> Iterator[tuple[str, Any, bool]]:
        yield "model", self.tables.model, False
        yield "calibration.model", self.tables.calibration.model, False
        yield "guide", self.tables.guide, True
        for table, keys in PIECES.items():
            for key in keys:
                yield f"{table}.{key}", getattr(getattr(self.tables, table), key), True
        if objective := self.tables.objective:
            yield "objective.utility", objective.utility, False
            if objective.density:
                yield "objective.density.distribution", objective.density.distribution, False

    def _read_physics(self) -> None:
        tables = self.tables
        if tables.physics is None:
            return
        wanted = goals.named_properties(tables.objective)
        wanted = [name for name in wanted if name not in self._derived_names]
        self.simulator = build_simulator(
            tables.physics,
            tables.properties,
            self.ndim,
            self.files,
            wanted,
            self.process.phases,
            pixel_size=self.pixel_size,
        )
        if self.derived is not None and isinstance(self.simulator, GivesOnRequest):
            self.simulator = self.simulator.giving(self.derived.arguments)
        phases = self.simulator.phases if isinstance(self.simulator, HasPhases) else None
        if phases and (self.process.phases or 0) > phases:
            raise InputError(
                f"the process makes {self.process.phases} phases, but the physics has "
                f"{phases}; give the physics one value for each phase"
            )

    def _read_cheap(self) -> None:
        if (table := self.tables.cheap) is None:
            return
        if table.external:
            raise InputError("cheap.external: the cheap simulator is solved here; remove it")
        if table.ndim not in (None, self.ndim):
            raise InputError(
                f"cheap.ndim is {table.ndim}, but the study has {self.ndim}; remove it"
            )
        phases = self.process.phases
        self.cheap = build_simulator(table, {}, self.ndim, self.files, (), phases, "cheap")

    def _read_names(self) -> None:
        phases = self.tables.phases
        names = phases.names if phases else None
        self.naming = naming_of(
            self.simulator, self.tables.units, names, self.pixel_size, self._derived_names
        )

    def _read_objective(self) -> None:
        if (objective := self.tables.objective) is None:
            return
        goals.check_objective(objective, self.outputs)
        density = objective.density
        if density and self.tables.acquisition.rule == "utility-variance":
            raise InputError("acquisition.rule: a target density has no utility; use 'log-score'")
        if self.simulator is None:
            return
        if density and density.samples is not None and self.samples is None:
            self._read_samples(density.samples, density.names)
        if isinstance(self.simulator, Bounded):
            check_reachable(self, self.simulator)

    def _read_samples(self, name: str, names: list[str] | None) -> None:
        path = self.files.path(name)
        with within("objective.density.samples"):
            self.samples = read_samples(
                path, names or self.outputs, exactly=names is not None, units=self.naming.units
            )
            with within(path):
                goals.check_samples(self.samples)
        logger.info("%s: the target's properties are %s", path, ", ".join(self.samples))


def read_study(path: Location) -> StudyFile:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; name a study file, such as study.toml")
    return StudyFile(str(path), read_text(path), NamedFiles(Path(path).absolute().parent))


def read_source(source: Mapping[str, Any]) -> StudyFile:
    """Files that the study names are sought where they were, or else in the current folder."""
    if source["format"] > SOURCE_FORMAT:
        raise InputError("this run was made by a later release; upgrade smo-pyro")
    places = [
        NamedFiles(Path(folder), source["files"]) for folder in (source["folder"], Path.cwd())
    ]
    for files in places:
        if files.folder.is_dir() and all(files.path(name).is_file() for name in source["files"]):
            file = StudyFile(source["name"], source["text"], files, source["samples"])
            file.posterior = source.get("posterior")
            return file
    raise InputError(
        f"this run needs {', '.join(source['files'])}, last seen in {source['folder']}; "
        "start the command in the folder that has taken its place"
    )
