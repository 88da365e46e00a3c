"""[process] -> a process. Only building one imports torch."""

import inspect
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from smo_pyro.errors import InputError, within
from smo_pyro.process.options import CahnHilliardOptions, SpectralOptions
from smo_pyro.study_file.named_files import NamedFiles, is_reference, users_code
from smo_pyro.study_file.syntax import chosen, whole_numbers
from smo_pyro.study_file.table import check_keys

KINDS = {"spectral": SpectralOptions, "cahn-hilliard": CahnHilliardOptions}


class ProcessTable:
    """The table, checked as far as can be without running the user's code."""

    def __init__(
        self, table: Mapping[str, Any] | None, preset: Mapping[str, Any], files: NamedFiles
    ) -> None:
        self.arguments, self.files = dict(table or {}), files
        self.kind = self.arguments.pop("kind", "spectral")
        self.options: Any = None  # of a built-in process
        if table is None:
            return
        if is_reference(self.kind):
            files.check("process.kind", self.kind)
            return
        self.kind = chosen("process.kind", self.kind, KINDS)
        if self.kind == "spectral":
            self.arguments = dict(preset) | self.arguments
        self.arguments = whole_numbers(self.arguments)
        check_keys("process", self.arguments, KINDS[self.kind], "kind")
        with within("process"):
            self.options = KINDS[self.kind](**self.arguments)

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self.options and self.options.shape

    @property
    def phases(self) -> int | None:
        return self.options and self.options.phases

    @property
    def ndim(self) -> int:
        shape = self.arguments.get("shape")
        return 3 if isinstance(shape, list) and len(shape) == 3 else 2

    def fractions(self, phases: int, own_model: bool) -> np.ndarray:
        """(M, phases): volume fractions that span those which a design may have."""
        if self.options is None or own_model:
            mixtures = np.random.default_rng(0).dirichlet(np.ones(phases), 200)
            return np.vstack([np.eye(phases), mixtures])
        limits = np.array(self.options.fraction_limits)
        rows = np.vstack([limits, *(np.linspace(*pair, 41) for pair in combinations(limits, 2))])
        return np.pad(rows, [(0, 0), (0, phases - limits.shape[1])])

    def build(self) -> Any:
        from smo_pyro.process.cahn_hilliard import CahnHilliardProcess
        from smo_pyro.process.spectral import SpectralProcess

        built_in = {"spectral": SpectralProcess, "cahn-hilliard": CahnHilliardProcess}
        if self.kind in built_in:
            return built_in[self.kind](**self.arguments)
        found = self.files.load("process.kind", self.kind)
        with within("process"), users_code(self.kind.rpartition(":")[0]):
            if inspect.isclass(found) or not hasattr(found, "microstructure"):
                return found(**self.arguments)
            if self.arguments:
                raise InputError(
                    f"{self.kind} is built already; remove {', '.join(self.arguments)}"
                )
        return found
