"""What a run aimed at, in the terms that figures and text need."""

import math
from collections.abc import Sequence

import numpy as np
import torch

from smo_pyro.objectives import goal
from smo_pyro.objectives.score import Score
from smo_pyro.scoring.before import has_present_material
from smo_pyro.scoring.result import Result
from smo_pyro.support.printing import mean_and_deviation, range_in_words

_FEWEST_SOLVES = 8
_FEWEST_OF_TODAY = 16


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

    def inside(self, names: Sequence[str], properties: np.ndarray) -> np.ndarray:
        """(N, P) bool: whether each value keeps to its limits."""
        low, high = np.array([self.limits.get(name, (-math.inf, math.inf)) for name in names]).T
        return (low <= properties) & (properties <= high)

    def in_words(self, name: str, column: int) -> str:
        low, high = self.limits.get(name, (-math.inf, math.inf))
        wishes = [f"as {self.extremes[name]} as possible"] if name in self.extremes else []
        if math.isfinite(low) or math.isfinite(high):
            wishes.append(range_in_words(low, high))
        if name in self.values:
            wishes.append(f"near {self.values[name]:.5g}")
        if self.samples is not None:
            wishes.append(spread(self.samples[:, column]))
        return ", ".join(wishes)


def spread(values: np.ndarray) -> str:
    if len(values) < 2:
        return ""
    return mean_and_deviation(float(values.mean()), float(values.std(ddof=1)))


def has_standard_model(result: Result) -> bool:
    return result.description.get("model") == "model"


def present_score(result: Result) -> Score | None:
    """That of the user's present material, if there is one, and enough solves of it."""
    if result.before_score is not None:
        return result.before_score
    if result.study is None or not has_present_material(result.study):
        return None
    score = starting_score(result)
    return score if score is not None and score.samples >= _FEWEST_OF_TODAY else None


def starting_score(result: Result) -> Score | None:
    """From its own solves, or else from the first labels, which lack a user's model's noise."""
    study, properties = result.study, result.before.properties
    if result.before_score is not None:
        return result.before_score
    if study is None or not has_standard_model(result) or result.front:
        return None
    if len(properties) < _FEWEST_SOLVES + len(result.names):
        return None
    return study.objective.score(torch.as_tensor(properties))
