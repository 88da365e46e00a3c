"""What a score would be on a finer mesh, from a few verification draws solved on both."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Self

import numpy as np
from scipy import stats

from smo_pyro.objectives.score import Score
from smo_pyro.support.plain_data import Record
from smo_pyro.surrogate.blocking import extreme

FEWEST_PAIRS = 8
IMPUTATIONS = 12
TOLERANCE = 0.05
DECADES_APART = 100.0  # a property whose values differ more is related on a logarithmic scale


@dataclass(frozen=True)
class Shift:
    """A property's mean on the finer mesh less that on the study's, with its 95 % interval."""

    value: float
    low: float
    high: float
    relative: float
    """As a share of the property's mean size on the study's mesh."""

    def __str__(self) -> str:
        return f"{self.value:+.3g} ± {self.high - self.value:.2g} ({100 * self.relative:+.1f} %)"


@dataclass(frozen=True)
class MeshCheck:
    """Where the check was not done, `skipped` says why, and `refine` and `score` are None."""

    refine: int | None = None
    """The finer mesh, in elements a pixel side."""
    score: Score | None = None
    shifts: dict[str, Shift] = field(default_factory=dict)
    solves: int = 0
    matters: bool = False
    """Whether the score there differs by more than a user should overlook."""
    skipped: str | None = None

    @property
    def applies(self) -> bool:
        """Geometry alone has no mesh to refine."""
        return not (self.skipped or "").startswith("no built-in physics")

    def __str__(self) -> str:
        if self.score is None:
            return f"not done: {self.skipped}"
        shifts = ", ".join(f"{name} by {shift}" for name, shift in self.shifts.items())
        return f"with refine = {self.refine}, {self.score.in_brief()}; it shifts {shifts}"

    def to_record(self) -> Record:
        return asdict(self) | {"score": self.score and self.score.to_record()}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        shifts = {name: Shift(**shift) for name, shift in record["shifts"].items()}
        score = record["score"] and Score.from_record(record["score"])
        return cls(**{**record, "shifts": shifts, "score": score})


def compare_meshes(
    columns: Mapping[str, int],
    coarse: np.ndarray,
    fine: np.ndarray,
    refine: int,
    score_of: Callable[[np.ndarray], Score],
) -> MeshCheck:
    """`fine` (M, outputs) holds the first M of the `coarse` (N, outputs) solves again.

    The two are closely related, so the pairs predict the fine values of all other draws. Scoring
    several random predictions, and adding their scatter to the interval, is multiple imputation.
    """
    pairs = np.flatnonzero(np.isfinite(fine + coarse[: len(fine)]).all(1))
    if len(pairs) < FEWEST_PAIRS:
        return MeshCheck(solves=len(fine), skipped="too few solves succeeded on the finer mesh")
    rng = np.random.default_rng(0)
    repeats = 1 if len(fine) == len(coarse) else IMPUTATIONS
    score = _pooled([score_of(_imputed(coarse, fine, pairs, rng)) for _ in range(repeats)])
    estimator = f"{len(pairs)} solves on the finer mesh, paired with the verification's"
    shifts = {name: _shift(coarse[pairs, i], fine[pairs, i]) for name, i in columns.items()}
    matters = _differs(score_of(coarse), score)
    if score.kind == "mean":  # of a front, where every property counts
        matters = any(abs(shift.relative) > TOLERANCE for shift in shifts.values())
    score = replace(score, samples=len(pairs), estimator=estimator)
    return MeshCheck(refine, score, shifts, len(fine), matters)


def _shift(coarse: np.ndarray, fine: np.ndarray) -> Shift:
    capped, is_cap = extreme(coarse)
    if is_cap and (~capped).sum() > 1:  # the cap of a blocked sample would drown the others
        coarse, fine = coarse[~capped], fine[~capped]
    mean, size = float(np.mean(fine - coarse)), float(np.abs(coarse).mean())
    margin = float(stats.t.ppf(0.975, len(fine) - 1) * stats.sem(fine - coarse))
    return Shift(mean, mean - margin, mean + margin, mean / size if size else 0.0)


def _imputed(
    coarse: np.ndarray, fine: np.ndarray, pairs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each shift as a line in the coarse value, fitted to reweighted pairs, plus a residual."""
    solved = np.vstack([coarse[np.isfinite(coarse).all(1)], fine[pairs]])
    wide = (solved.min(0) > 0) & (solved.max(0) > DECADES_APART * solved.min(0))
    linked, linked_fine = (np.log(part, where=wide, out=part.copy()) for part in (coarse, fine))
    values = _along_lines(linked, linked_fine, pairs, rng)
    np.exp(values, where=wide, out=values)
    # Blocked samples stay blocked, unless a pair shows otherwise.
    values[(coarse == 0) & ((coarse[pairs] != 0) | (fine[pairs] == 0)).all(0)] = 0
    values[pairs] = fine[pairs]
    return values


def _along_lines(
    coarse: np.ndarray, fine: np.ndarray, pairs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    weights = rng.dirichlet(np.ones(len(pairs)))
    centre = weights @ coarse[pairs]
    x, shift = coarse[pairs] - centre, fine[pairs] - coarse[pairs]
    variance = weights @ x**2
    slope = np.divide(weights @ (x * shift), variance, np.zeros_like(centre), where=variance > 0)
    offset = weights @ shift
    residuals = (shift - offset - slope * x) * np.sqrt(len(pairs) / (len(pairs) - 2))
    noise = residuals[rng.choice(len(pairs), len(coarse), p=weights)]
    return coarse + offset + slope * (coarse - centre) + noise


def _pooled(scores: Sequence[Score]) -> Score:
    """Rubin's rules, on each side of the interval."""
    if len(scores) == 1:
        return scores[0]
    values, lows, highs = np.array([[s.value, s.low, s.high] for s in scores]).T
    value = float(values.mean())
    between = (
        stats.t.ppf(0.975, len(scores) - 1) * values.std(ddof=1) * (1 + 1 / len(scores)) ** 0.5
    )
    low = value - float(np.hypot(value - lows.mean(), between))
    high = value + float(np.hypot(highs.mean() - value, between))
    if scores[0].kind == "probability":
        low, high = max(low, 0.0), min(high, 1.0)
    return replace(scores[0], value=value, low=low, high=high)


def _differs(coarse: Score, fine: Score) -> bool:
    """By more than a twentieth of the score's size, and more than the verification's noise."""
    size = max(abs(coarse.value), abs(fine.value))
    if coarse.kind == "KL divergence":
        size = max(size, 1.0)
    return abs(fine.value - coarse.value) > max(TOLERANCE * size, (coarse.high - coarse.low) / 2)
