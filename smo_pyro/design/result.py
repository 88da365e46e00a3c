"""What a finished run found."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from scipy import stats

from smo_pyro.design.mesh_check import MeshCheck
from smo_pyro.design.state import Round
from smo_pyro.design.study import Study
from smo_pyro.labels.record import LabelRecords
from smo_pyro.objectives.score import Score
from smo_pyro.printing import Printable, value_in_words
from smo_pyro.surrogate.learner import TrainedSurrogate


@dataclass(frozen=True)
class Cloud:
    microstructures: np.ndarray
    """(M, *shape) phase numbers: the first few of the draws."""
    properties: np.ndarray
    """(N, P), from the solver."""


@dataclass(frozen=True)
class Result(Printable):
    """Property arrays have one column per entry of `names`."""

    names: tuple[str, ...]
    params: dict[str, torch.Tensor]
    """`phi`, and any other `pyro.param` of the model."""
    parameters: dict[str, float | str]
    """The design by name, where the process names its parameters."""
    score: Score
    believed: float
    labels_used: int
    reached: bool
    closest: dict[str, float]
    """The solved properties nearest to what was wanted."""
    rounds: list[Round]
    before: Cloud
    """The starting process: those of the first labels that came from it."""
    after: Cloud
    """The design: the verification solves."""
    labelled: np.ndarray
    """(L, P): every training label, in the order bought."""
    predicted_mean: np.ndarray
    """(N, P): the surrogate at the microstructures of `after`."""
    predicted_std: np.ndarray
    guide_draws: dict[str, np.ndarray]
    """Draws of each latent site from the fitted guide, first dimension the draw."""
    seed: int
    versions: dict[str, str]
    description: dict[str, Any]
    """The study as plain data, as in run.json."""
    study: Study | None = None
    """None for a stored run whose study was built in Python, unless `open_run` is given it."""
    surrogate: TrainedSurrogate | None = None
    """The trained, frozen surrogate, ready to be passed to a model."""
    folder: Path | None = None
    mesh_check: MeshCheck | None = None
    """What a finer mesh does to the score. None unless the physics is built in."""
    labels: LabelRecords | None = None
    """The training labels, for `start_from`. A stored run has them in its folder."""

    def __repr__(self) -> str:
        shown = ("names", "score", "believed", "labels_used", "folder")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)}, ...)"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("verified", str(self.score))]
        if self.mesh_check is not None:
            rows.append(("mesh check", str(self.mesh_check)))
        rows += [("believed", f"{self.believed:.3g}"), ("labels used", str(self.labels_used))]
        for name, column in zip(self.names, self.after.properties.T, strict=True):
            rows.append((name, f"{column.mean():.4g} ± {column.std(ddof=1):.2g}"))
        rows += [(name, value_in_words(value)) for name, value in self.parameters.items()]
        return rows + ([("folder", str(self.folder))] if self.folder else [])

    @property
    def phi(self) -> torch.Tensor:
        return self.params["phi"]

    def coverage(self, probability: float = 0.9) -> dict[str, float]:
        """The share of verification solves inside the surrogate's central intervals."""
        errors = np.abs(self.after.properties - self.predicted_mean)
        inside = errors <= stats.norm.ppf((1 + probability) / 2) * self.predicted_std
        return dict(zip(self.names, inside.mean(0).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The contents of result.json."""
        summary = {
            "phi": self.phi.tolist(),
            "params": {name: v.tolist() for name, v in self.params.items() if name != "phi"},
            "parameters": self.parameters,
            "labels_used": self.labels_used,
            "score": asdict(self.score),
            "believed": self.believed,
            "reached": self.reached,
            "closest": self.closest,
            "coverage_90": self.coverage(),
            "rounds": [{"labels": r.labels, "believed": r.believed} for r in self.rounds],
            "seed": self.seed,
            "versions": self.versions,
        }
        if self.mesh_check is not None:
            summary["mesh_check"] = asdict(self.mesh_check)
        return summary

    def to_record(self) -> dict[str, Any]:
        """A tree of plain values and arrays."""
        live = {"study", "surrogate", "folder", "labels"}
        record = {key: value for key, value in vars(self).items() if key not in live}
        parts = {key: asdict(record[key]) for key in ("score", "before", "after")}
        if self.mesh_check is not None:
            record["mesh_check"] = asdict(self.mesh_check)
        return record | parts | {"rounds": [asdict(r) for r in self.rounds]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "names": tuple(record["names"]),
            "params": {name: torch.from_numpy(v) for name, v in record["params"].items()},
            "score": Score(**record["score"]),
            "rounds": [Round(**r) for r in record["rounds"]],
            "before": Cloud(**record["before"]),
            "after": Cloud(**record["after"]),
        }
        if record.get("mesh_check"):
            parts["mesh_check"] = MeshCheck.from_record(record["mesh_check"])
        return cls(**record | parts)
