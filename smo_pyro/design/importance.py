"""The score of a rare target by importance sampling: the guide proposes, the solver decides.

A normal guide over phase angles can lean only a little towards a target, so the surrogate also
thins its proposals. Each solve is weighed by prior over guide, over its chance of being kept.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from smo_pyro.design.search_surrogate import SearchSurrogate
from smo_pyro.design.seeding import label_seeds
from smo_pyro.design.state import RoundState
from smo_pyro.design.study import Study
from smo_pyro.design.verification import solved_properties
from smo_pyro.errors import InputError, RunError
from smo_pyro.inference.em import run_em
from smo_pyro.inference.forward import ForwardModel, as_phases
from smo_pyro.inference.program import Program, open_program
from smo_pyro.labels.record import Specimens
from smo_pyro.labels.workers.stream import progress_bar
from smo_pyro.objectives.box import Box
from smo_pyro.objectives.objective import UtilityObjective, log_mean_exp
from smo_pyro.objectives.score import Score, mean_score

logger = logging.getLogger(__name__)

# The plain ELBO would leave the guide too narrow for the weights to have a variance.
PROPOSAL_FIT = {"elbo": "RenyiELBO", "particles": 32, "steps": 300, "guide_step_size": 1e-3}
PROPOSALS_PER_SOLVE = 24
UNSCREENED = 0.2  # share of the solves that ignores the surrogate, in case it is wrong
PILOT_PASSES = 16
RELIABLE_K = 0.7


class _Proposals(NamedTuple):
    images: Tensor
    sites: dict[str, Tensor]
    log_ratio: Tensor  # prior over guide
    log_promise: Tensor  # the best chance of being kept is proportional to its exponential


def importance_score(
    study: Study,
    forward: ForwardModel,
    lead: RoundState,
    count: int,
    solve: Callable[[Specimens], np.ndarray],
) -> Score:
    objective = study.objective
    if not isinstance(objective, UtilityObjective):
        raise InputError("importance sampling estimates an expected utility, not a divergence")
    early = list(forward.draw(lead.design, 1).sites)
    settings = study.inference.replace(**PROPOSAL_FIT)
    surrogate = SearchSurrogate(forward, lead.design, lead.surrogate)
    with open_program(forward, lead.design, surrogate, study.guide, settings) as program:
        _propose(program, early)  # refuses an unfit guide before fitting it
        run_em(program, move_design=False)
        kept, numbers = zip(*_thinned(program, early, count), strict=True)
    images = torch.cat([part.images for part in kept]).numpy()
    kappa, good = solved_properties(study, solve(Specimens(images, label_seeds(count))))
    sites = {name: torch.cat([part.sites[name] for part in kept])[good] for name in early}
    weights = torch.cat([part.log_ratio for part in kept])[good].exp()
    terms = (weights * objective.value(forward.outcomes(lead.design, sites, kappa.float()))).numpy()
    if not terms.any():
        raise RunError(f"none of the {count} solves met the target, so there is no estimate")
    pareto_k = _pareto_k(terms)
    if pareto_k is None or pareto_k > RELIABLE_K:
        cause = "too few hits" if pareto_k is None else f"Pareto k = {pareto_k:.2f}"
        logger.warning("The estimate is unreliable (%s); use more solves", cause)
    return replace(
        mean_score(np.pad(terms, (0, sum(numbers) - count))),
        samples=len(terms),
        kind="probability" if isinstance(objective, Box) else "expected utility",
        estimator="importance sampling from the guide, normal interval",
        failed=count - len(terms),
        pareto_k=pareto_k,
    )


def _thinned(program: Program, early: list[str], count: int) -> Iterator[tuple[_Proposals, int]]:
    """Chunks of `count` kept proposals in all, each with the number that it was kept from."""
    pilot = torch.cat([_propose(program, early).log_promise for _ in range(PILOT_PASSES)])
    typical = log_mean_exp(pilot, 0)
    with progress_bar(count) as progress:
        while count:
            drawn = _propose(program, early)
            promise = UNSCREENED + (1 - UNSCREENED) * (drawn.log_promise - typical).exp()
            chance = (promise / PROPOSALS_PER_SOLVE).clamp(max=1)
            rows = (torch.rand_like(chance) < chance).nonzero()[:count, 0]
            count -= len(rows)
            progress.update(len(rows))
            sites = {name: value[rows] for name, value in drawn.sites.items()}
            log_ratio = (drawn.log_ratio - chance.log())[rows]
            kept = _Proposals(drawn.images[rows], sites, log_ratio, drawn.log_promise[rows])
            yield kept, len(chance) if count else int(rows[-1]) + 1


@torch.no_grad()
def _propose(program: Program, early: list[str]) -> _Proposals:
    prior, guide = (trace.nodes for trace in program.traces(program.draws_per_pass))
    if any(node.get("infer", {}).get("is_auxiliary") for node in guide.values()):
        raise InputError(
            "importance sampling needs the guide's density of `psi` alone, which a joint "
            "guide or an autoguide does not give; use guide = 'low-rank'"
        )
    sites = {name: guide[name]["value"] for name in early}
    ratios = [prior[n]["fn"].log_prob(v) - guide[n]["fn"].log_prob(v) for n, v in sites.items()]
    log_ratio = torch.stack(ratios).double().sum(0)
    images = program.surrogate.last_input
    log_expected = program.forward.objective.log_terms(program.surrogate(images))[:, 0]
    return _Proposals(as_phases(images), sites, log_ratio, log_ratio + log_expected / 2)


def _pareto_k(terms: np.ndarray) -> float | None:
    """The shape of the terms' upper tail; None where too few are positive to fit one."""
    from arviz_stats.base import array_stats

    positive = terms[terms > 0]
    if len(np.unique(positive)) < 25:
        return None
    shape = float(array_stats.psislw(-np.log(positive))[1])
    return shape if np.isfinite(shape) else None
