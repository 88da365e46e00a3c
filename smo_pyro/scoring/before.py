"""The score of the user's present material, to set beside the design's."""

from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.by_settings.model import CalledDraws
from smo_pyro.design.problem import Problem
from smo_pyro.design.seeding import seeded
from smo_pyro.design.study import Study
from smo_pyro.process.protocol import verdict_of
from smo_pyro.scoring.result import Cloud, Result
from smo_pyro.scoring.verification import Trial, draw_trial, score_trial

SOLVES = 64  # a share is then known to within an eighth, at worst


def has_present_material(study: Study) -> bool:
    """Whether the process starts from a material that exists, and not in mid-range."""
    process = study.process
    if study.budget.before or verdict_of(process) is not None:
        return True
    if isinstance(getattr(process, "phi", None), tuple):
        return True
    start = getattr(process, "start", None)
    return isinstance(start, dict) and bool(start) and start.keys() >= study.settings.keys()


def solves_before(study: Study) -> int:
    if study.budget.before is not None:
        return study.budget.before
    return min(SOLVES, study.budget.verify) if has_present_material(study) else 0


def ask_before(problem: Problem, seed: int) -> Trial:
    """The same draws however far a run is extended."""
    with seeded(seed, "before"):
        return draw_trial(problem.forward, problem.forward.initial, solves_before(problem.study))


@torch.no_grad()
def with_before(problem: Problem, result: Result, trial: Trial, values: np.ndarray) -> Result:
    with seeded(result.seed, "scoring"):
        scored = score_trial(problem, trial, values)
    shown = scored.specimens.microstructures[: len(result.after.microstructures)]
    cloud = Cloud(shown, scored.kappa.numpy(), scored.solved)
    calls = dict(result.process_calls)
    if isinstance(trial.draws, CalledDraws):
        calls["before"] = trial.draws.calls
    return replace(result, before=cloud, before_score=scored.score, process_calls=calls)
