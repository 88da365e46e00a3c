"""Reads a study file and checks it whole."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.files import Location, read_text
from smo_pyro.limits import check_count
from smo_pyro.process.options import CahnHilliardOptions, SpectralOptions
from smo_pyro.settings import CHOICES
from smo_pyro.study import goals
from smo_pyro.study.named_files import NamedFiles, is_reference
from smo_pyro.study.samples import read_samples
from smo_pyro.study.schema import as_document, check_keys, preset_values
from smo_pyro.study.simulators import build_simulator
from smo_pyro.study.syntax import chosen, parse_toml, whole_numbers, within

if TYPE_CHECKING:
    from smo_pyro.design.study import Study

logger = logging.getLogger(__name__)

SOURCE_FORMAT = 1
PROCESSES = {"spectral": SpectralOptions, "cahn-hilliard": CahnHilliardOptions}
# The settings that hold a name or a "file.py:name".
PIECES = {"surrogate": ("network",), "inference": ("elbo", "optimizer"), "acquisition": ("rule",)}


class StudyFile:
    """A study whose tables are checked, as far as it has them."""

    def __init__(
        self, name: str, text: str, files: NamedFiles, samples: goals.Samples | None = None
    ) -> None:
        self.name, self.text, self.files, self.samples = name, text, files, samples
        self.kind, self.arguments = "spectral", dict[str, Any]()
        self.options: Any = None  # of a built-in process
        self.simulator: Any = None
        with within(name):
            self.tables = as_document(parse_toml(text))
            self._read_process()
            self._check_pieces()
            self._read_physics()
            self._read_objective()

    def require(self, *tables: str) -> None:
        for table in tables:
            if getattr(self.tables, table) is None:
                raise InputError(f"{self.name}: [{table}] is missing; add it (docs/study-file.md)")

    def check_label_sets(self) -> None:
        for name in self.tables.budget.start_from:
            from smo_pyro.physics.label_set import check_label_set

            with within(f"{self.name}: budget.start_from"):
                shape = check_label_set(self.files.path(name), self.simulator)
                if self.options and shape != self.options.shape:
                    raise InputError(
                        f"{name} holds microstructures of shape {shape}, "
                        f"but the process makes {self.options.shape}; label a new set"
                    )

    def build(self, *, only_to_draw: bool = False) -> "Study":
        """A study that is only to draw microstructures from needs only [process]."""
        self.require("process", *(() if only_to_draw else ("physics", "objective")))
        from smo_pyro.study.build import build_study  # imports torch

        with within(self.name):
            return build_study(self)

    def source(self) -> dict[str, Any]:
        return {
            "format": SOURCE_FORMAT,
            "name": self.name,
            "text": self.text,
            "folder": str(self.files.folder),
            "files": self.files.digests,
            "samples": self.samples,
        }

    @property
    def ndim(self) -> int:
        shape = self.arguments.get("shape")
        if self.tables.physics and self.tables.physics.ndim:
            return self.tables.physics.ndim
        return 3 if isinstance(shape, list) and len(shape) == 3 else 2

    def _read_process(self) -> None:
        if self.tables.process is None:
            return
        self.arguments = dict(self.tables.process)
        self.kind = self.arguments.pop("kind", self.kind)
        if is_reference(self.kind):
            self.files.check("process.kind", self.kind)
            return
        self.kind = chosen("process.kind", self.kind, PROCESSES)
        if self.kind == "spectral":
            self.arguments = preset_values(self.tables.preset, "process") | self.arguments
        self.arguments = whole_numbers(self.arguments)
        check_keys("process", self.arguments, PROCESSES[self.kind], "kind")
        with within("process"):
            self.options = PROCESSES[self.kind](**self.arguments)
        if len(self.options.shape) != self.ndim:
            raise InputError(f"physics.ndim is {self.ndim}, but process.shape is not; remove it")
        for key in ("labels", "verify"):
            check_count(getattr(self.tables.budget, key), self.options.shape, f"budget.{key}")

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
        self.simulator = build_simulator(
            tables.physics, tables.properties, self.ndim, self.files, wanted
        )
        phases = getattr(self.simulator, "phases", None)
        if phases and self.options and self.options.phases > phases:
            raise InputError(
                f"process.volume_fraction has {self.options.phases} phases, but the physics has "
                f"{phases}; give the physics one value for each phase"
            )

    def _read_objective(self) -> None:
        if (objective := self.tables.objective) is None:
            return
        goals.check_objective(objective, self.simulator)
        density = objective.density
        if density and self.tables.acquisition.rule == "utility-variance":
            raise InputError("acquisition.rule: a target density has no utility; use 'log-score'")
        if self.simulator is None:
            return
        if density and density.samples is not None and self.samples is None:
            path, known = self.files.path(density.samples), density.names or self.simulator.outputs
            with within("objective.density.samples"):
                self.samples = read_samples(path, known, exactly=density.names is not None)
                with within(path):
                    goals.check_samples(self.samples)
            logger.info("%s: the target's properties are %s", path, ", ".join(self.samples))
        if hasattr(self.simulator, "bounds") and hasattr(self.simulator, "phases"):
            goals.check_reachable(objective, self.samples, self.simulator, self._fractions())

    def _fractions(self) -> np.ndarray:
        """(M, phases): volume fractions that span those which a design may have."""
        phases = self.simulator.phases
        if not isinstance(self.options, SpectralOptions) or self.tables.model is not None:
            mixtures = np.random.default_rng(0).dirichlet(np.ones(phases), 200)
            return np.vstack([np.eye(phases), mixtures])
        given = self.options.volume_fraction
        shares = np.array(given if isinstance(given, tuple) else (1 - given, given))
        rows = shares[None] / shares.sum()
        if self.options.convention == "smo" and given != 0.5:
            # Its field has no unit variance, so the fractions only lie on the same side of even.
            ends = np.eye(len(shares))[shares.argmax()], np.full(len(shares), 1 / len(shares))
            rows = np.vstack([rows, np.linspace(*ends, 21)])
        return np.pad(rows, [(0, 0), (0, phases - len(shares))])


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
            return StudyFile(source["name"], source["text"], files, source["samples"])
    raise InputError(
        f"this run needs {', '.join(source['files'])}, last seen in {source['folder']}; "
        "start the command in the folder that has taken its place"
    )
