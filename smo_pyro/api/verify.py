"""Score a design from fresh solves."""

import secrets
from functools import partial

import torch

from smo_pyro.api.sources import check_draws, design_of, resolve
from smo_pyro.design.importance import importance_score
from smo_pyro.design.proposal import RoundState
from smo_pyro.design.result import Result
from smo_pyro.design.seeding import seeded
from smo_pyro.design.study import Study
from smo_pyro.design.verification import verify_design
from smo_pyro.errors import InputError
from smo_pyro.files import Location
from smo_pyro.labels.workers import label_all, on_root
from smo_pyro.objectives.score import Score


def verify(
    source: Result | Study | Location,
    n: int = 1024,
    *,
    seed: int | None = None,
    importance: bool = False,
) -> Score:
    """The score of a run's design, or of a study's starting process, from `n` fresh solves.

    Without a seed every call solves new microstructures. `importance` proposes them from a
    guide, for targets too rare to hit by chance. Under mpiexec, ranks other than 0 return None.
    """

    @torch.enable_grad()
    def job() -> Score:
        resolved = resolve(source)
        study, design = design_of(resolved)
        forward = study.forward_model()
        check_draws(n, forward, fewest=2)
        design = design or forward.initial
        solve = partial(label_all, study.simulator)
        with seeded(secrets.randbits(63) if seed is None else seed, "verify"):
            if not importance:
                return verify_design(study, forward, design, n, solve).score
            if not isinstance(resolved, Result):
                raise InputError("importance sampling needs the surrogate of a finished run")
            return importance_score(
                study, forward, RoundState(design, [], {}, resolved.surrogate), n, solve
            )

    return on_root(job)  # type: ignore[return-value]
