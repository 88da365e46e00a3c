"""What a run aimed at, in the terms that figures and text need."""

import math

import numpy as np
import torch

from smo_pyro.inference.model import model as standard_model
from smo_pyro.objectives import goal
from smo_pyro.objectives.score import Score
from smo_pyro.scoring.result import Result
from smo_pyro.support.printing import range_in_words

_FEWEST_SOLVES = 8


class Goal(goal.Goal):
    @classmethod
    def of(cls, result: Result) -> "Goal":
        if result.goal is not None:
            return cls(**vars(result.goal))
        # An older result that is opened without its study has only the objective's fingerprint.
        ((kind, wanted),) = result.description["objective"].items()
        objective = {"limits": wanted} if kind == "box" else wanted
        limits = objective.get("limits", {})
        extremes = {}
        if kind == "front":
            extremes = dict.fromkeys(objective["maximize"], "large")
            extremes |= dict.fromkeys(objective["minimize"], "small")
        elif kind in ("maximize", "minimize", "quantile", "cvar"):
            small = kind == "minimize" or objective.get("minimize")
            extremes[objective["name"]] = "small" if small else "large"
        return cls(
            limits={name: (float(low), float(high)) for name, (low, high) in limits.items()},
            values=objective.get("values", {}),
            extremes=extremes,
        )

    def landmarks(self, name: str, column: int) -> list[float]:
        """The values that an axis must show."""
        marks = [*self.limits.get(name, ()), self.values.get(name, math.inf)]
        if self.samples is not None:
            marks += np.quantile(self.samples[:, column], [0.002, 0.998]).tolist()
        return [mark for mark in marks if math.isfinite(mark)]

    def in_words(self, name: str, column: int) -> str:
        low, high = self.limits.get(name, (-math.inf, math.inf))
        wishes = [f"as {self.extremes[name]} as possible"] if name in self.extremes else []
        if math.isfinite(low) or math.isfinite(high):
            wishes.append(range_in_words(low, high))
        if name in self.values:
            wishes.append(f"near {self.values[name]:.5g}")
        if self.samples is not None:
            wishes.append(spread(self.samples[:, column]))
        return ", ".join(wishes) or "—"


def spread(values: np.ndarray) -> str:
    return f"{values.mean():.4g} ± {values.std(ddof=1):.2g}" if len(values) > 1 else "—"


def starting_score(result: Result) -> Score | None:
    """The score of the first labels. A user's model may add noise that they do not hold."""
    study, properties = result.study, result.before.properties
    if study is None or study.model is not standard_model or result.front:
        return None
    if len(properties) < _FEWEST_SOLVES + len(result.names):
        return None
    return study.objective.score(torch.as_tensor(properties))
