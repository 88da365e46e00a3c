"""[process] -> a process. Only building one imports torch."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from itertools import combinations
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from smo_pyro.process import options
from smo_pyro.process.options.ranged import RangedOptions
from smo_pyro.study_file.function_process import FunctionTable, function_table
from smo_pyro.study_file.named_files import NamedFiles, is_reference, users_code
from smo_pyro.study_file.ranged_settings import ranged_arguments
from smo_pyro.study_file.syntax import chosen, whole_numbers
from smo_pyro.study_file.table import check_keys
from smo_pyro.study_file.trials_process import TrialsKeys, trials_keys
from smo_pyro.support.errors import InputError, within
from smo_pyro.twin.learnt.options import LearntOptions

if TYPE_CHECKING:
    from smo_pyro.process.protocol import Process


class Options(Protocol):
    """What the arguments of a built-in process tell before it is built."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def phases(self) -> int: ...

    @property
    def fraction_limits(self) -> list[tuple[float, ...]]: ...


# Each kind's checked arguments, and its module and class in the package.
KINDS: dict[str, tuple[type, str, str]] = {
    "spectral": (options.SpectralOptions, "process.spectral", "SpectralProcess"),
    "particles": (options.ParticleOptions, "process.particles", "ParticleProcess"),
    "grains": (options.GrainOptions, "process.families.grains", "GrainProcess"),
    "packing": (options.PackingOptions, "process.families.packing", "PackingProcess"),
    "gaussian": (options.GaussianOptions, "process.families.gaussian", "GaussianFieldProcess"),
    "spinodoid": (options.SpinodoidOptions, "process.spinodoid", "SpinodoidProcess"),
    "cahn-hilliard": (options.CahnHilliardOptions, "process.cahn_hilliard", "CahnHilliardProcess"),
    "learnt": (LearntOptions, "twin.learnt.process", "LearntProcess"),
}


class ProcessTable:
    """The table, checked as far as can be without running the user's code."""

    def __init__(
        self, table: Mapping[str, Any] | None, preset: Mapping[str, Any], files: NamedFiles
    ) -> None:
        self.arguments, self.files = dict(table or {}), files
        is_function = bool(self.arguments.keys() & {"function", "command"})
        self.kind = self.arguments.pop("kind", "function" if is_function else "spectral")
        self.options: Options | None = None  # of a built-in process
        self.function: FunctionTable | None = None
        self.trials: TrialsKeys | None = None
        if table is None:
            return
        if is_reference(self.kind):
            files.check("process.kind", self.kind)
            return
        self.kind = chosen("process.kind", self.kind, [*KINDS, "function", "trials"])
        if self.kind == "trials":
            self.trials = trials_keys(self.arguments)
            return
        if self.kind == "function":
            self.function = function_table(self.arguments, files)
            return
        if self.kind == "spectral":
            self.arguments = dict(preset) | self.arguments
        check = KINDS[self.kind][0]
        if issubclass(check, RangedOptions):
            self.arguments = ranged_arguments(self.arguments, self.kind == "learnt")
        self.arguments = whole_numbers(self.arguments)
        check_keys("process", self.arguments, check, "kind")
        with within("process"):
            self.options = check(**self.arguments)

    @property
    def shape(self) -> tuple[int, ...] | None:
        known = self.options or self.function or self.trials
        return tuple(known.shape) if known and known.shape else None

    @property
    def phases(self) -> int | None:
        known = self.options or self.function or self.trials
        return known.phases if known else None

    @property
    def ndim(self) -> int:
        shape = self.shape or self.arguments.get("shape")
        return 3 if isinstance(shape, list | tuple) and len(shape) == 3 else 2

    def fractions(self, phases: int, own_model: bool) -> np.ndarray:
        """(M, phases): volume fractions that span those which a design may have."""
        if self.options is None or own_model:
            mixtures = np.random.default_rng(0).dirichlet(np.ones(phases), 200)
            return np.vstack([np.eye(phases), mixtures])
        limits = np.array(self.options.fraction_limits)
        rows = np.vstack([limits, *(np.linspace(*pair, 41) for pair in combinations(limits, 2))])
        return np.pad(rows, [(0, 0), (0, phases - limits.shape[1])])

    def build(self, known_phases: int | None = None) -> "Process":
        """`known_phases` are those that the physics has values for."""
        if self.function is not None:
            return self.function.build(self.files, known_phases)
        if self.kind in KINDS:
            _, module, name = KINDS[self.kind]
            return getattr(import_module(f"smo_pyro.{module}"), name)(**self.arguments)
        found = self.files.load("process.kind", self.kind)
        with within("process"), users_code(self.kind.rpartition(":")[0]):
            # Not `isinstance(found, Process)`, which misses the buffers of a torch module.
            if inspect.isclass(found) or "microstructure" not in dir(found):
                return found(**self.arguments)
            if self.arguments:
                raise InputError(
                    f"{self.kind} is built already; remove {', '.join(self.arguments)}"
                )
        return found
