"""Conduction, with the tortuosity and the formation factor that follow from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smo_pyro.physics.inputs import Columns
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import AXES
from smo_pyro.physics.part import Solutions
from smo_pyro.physics.problems import Thermal
from smo_pyro.physics.tensor_part import TensorPart

BLOCKED = 1e9  # stands for infinity, since a label must be finite
FAINT = 1e-4  # of the highest conductivity: far above what leaks through pores
REFERENCES = {"tortuosity": "a_mean", "formation_factor": "a_max"}


def has_tortuosity(problem: Thermal, properties: Mapping[str, str] | None) -> bool:
    """Other boundaries have it on request only, since stored labels lack its entries."""
    texts = " ".join(map(str, (properties or {}).values()))
    return problem.boundary == "faces" or bool(re.search("|".join(REFERENCES), texts))


@dataclass(frozen=True)
class TortuosityPart:
    """Adds the image's mean conductivity and the phases' highest, which inputs may change."""

    conduction: TensorPart

    @property
    def spellings(self) -> dict[str, set[str]]:
        return self.conduction.spellings | {name: {name} for name in REFERENCES.values()}

    @property
    def shorthands(self) -> dict[str, str]:
        # Where nothing conducts, a_mean is 0 too; the tiny term then keeps the result BLOCKED.
        return {
            f"{name}_{axis}": f"1 / max(a{i}{i} / ({reference} + 1e-300), {1 / BLOCKED})"
            for name, reference in REFERENCES.items()
            for i, axis in enumerate(AXES, 1)
            if f"a{i}{i}" in self.conduction.spellings
        }

    @property
    def inputs(self) -> dict[str, float]:
        return self.conduction.inputs

    @property
    def differentiable(self) -> tuple[str, ...]:
        return self.conduction.differentiable

    def check_size(self, shape: tuple[int, ...]) -> None:
        self.conduction.check_size(shape)

    def warning(self, images: np.ndarray) -> str | None:
        return self.conduction.warning(images)

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        found = self.conduction.solve(images, seeds, inputs, derivatives)
        added = Solutions.blank(images, len(REFERENCES), derivatives)
        for row, image in enumerate(images):
            values = [inputs[k][row] if k in inputs else v for k, v in self.inputs.items()]
            counts = np.bincount(image.ravel(), minlength=len(values))
            added.entries[row] = (counts * values).sum() / image.size, max(values)
            self._stop_leaks(found.entries[row], image, np.array(values))
        # A solver may fill pores with a faint conductor, which is no path.
        found.entries[added.entries[:, 0] == 0] *= 0
        return Solutions.joined([found, added])

    def _stop_leaks(self, entries: np.ndarray, image: np.ndarray, values: np.ndarray) -> None:
        """Periodic elements fill pores with a faint conductor. Directions with no path get 0."""
        problem, names = self.conduction.problem, list(self.conduction.spellings)
        is_faint = any(
            name[1] == name[2] and entry < FAINT * values.max()
            for name, entry in zip(names, entries, strict=True)
        )
        if problem.boundary != "periodic" or problem.element == "fv" or not is_faint:
            return
        from smo_pyro.physics.solvers.clusters import clusters  # it imports SciPy

        spans = clusters(values[image] > 0, periodic=True, corners=True)[1].any(axis=0)[::-1]
        entries[[not all(spans[int(i) - 1] for i in name[1:]) for name in names]] *= 0

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        tensor, references = np.hsplit(entries, [-len(REFERENCES)])
        turned = self.conduction.transformed(tensor, axes, flips)
        return None if turned is None else np.hstack([turned, references])

    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        values = list(self.inputs.values())
        mean, highest = float(fractions @ values), max(values)
        references = {"a_mean": (mean, mean), "a_max": (highest, highest)}
        return self.conduction.bounds(fractions) | references

    def describe(self) -> dict[str, object]:
        return self.conduction.describe() | {"tortuosity": True}
