"""The score of a rare target by importance sampling: the guide proposes, the solver decides."""

import logging
from dataclasses import replace

import numpy as np
import torch

from smo_pyro.design.proposal import Lead
from smo_pyro.design.study import Study
from smo_pyro.design.verification import Solve, solved_properties
from smo_pyro.errors import InputError
from smo_pyro.inference.chain import Chain, as_phases
from smo_pyro.inference.em import run_em
from smo_pyro.inference.program import open_program
from smo_pyro.objectives.box import Box
from smo_pyro.objectives.objective import UtilityObjective
from smo_pyro.objectives.score import Score, mean_score

logger = logging.getLogger(__name__)

# The importance-weighted bound leaves a guide near the prior; the plain one pulls it to the target.
PROPOSAL_FIT = {"elbo": "Trace_ELBO", "particles": 32, "steps": 400, "guide_step_size": 5e-3}
RELIABLE_K = 0.7


def importance_score(study: Study, chain: Chain, lead: Lead, count: int, solve: Solve) -> Score:
    objective = study.objective
    if not isinstance(objective, UtilityObjective):
        raise InputError("importance sampling estimates an expected utility, not a divergence")
    early = list(chain.draw(lead.design, 1).sites)
    images, log_ratios = [], []
    sites: dict[str, list[torch.Tensor]] = {name: [] for name in early}
    settings = study.inference.replace(**PROPOSAL_FIT)
    with open_program(chain, lead.design, lead.surrogate, study.guide, settings) as program:
        run_em(program, move_design=False)
        for size in chain.chunks(count):
            prior, guide = (trace.nodes for trace in program.traces(size))
            images.append(as_phases(program.surrogate.last_input))
            log_ratio = torch.zeros(size, dtype=torch.float64)
            for name in early:
                value = guide[name]["value"].detach()
                sites[name].append(value)
                log_ratio += prior[name]["fn"].log_prob(value) - guide[name]["fn"].log_prob(value)
            if any(node.get("infer", {}).get("is_auxiliary") for node in guide.values()):
                raise InputError(
                    "importance sampling needs the guide's density of `psi` alone, which a joint "
                    "guide or an autoguide does not give; use guide = 'low-rank'"
                )
            log_ratios.append(log_ratio.detach())
    kappa, good = solved_properties(study, torch.cat(images), solve)
    given = {name: torch.cat(values)[good] for name, values in sites.items()}
    utilities = objective.value(chain.outcomes(lead.design, given, kappa.float()))
    terms = (utilities * torch.cat(log_ratios)[good].exp()).numpy()
    pareto_k = _pareto_k(terms)
    if pareto_k is None or pareto_k > RELIABLE_K:
        logger.warning("The estimate is unreliable (Pareto k %s); use more solves", pareto_k)
    return replace(
        mean_score(terms),
        kind="probability" if isinstance(objective, Box) else "expected utility",
        estimator="importance sampling from the guide, normal interval",
        failed=int((~good).sum()),
        pareto_k=pareto_k,
    )


def _pareto_k(terms: np.ndarray) -> float | None:
    """The shape of the terms' upper tail; None where too few are positive to fit one."""
    from arviz_stats.base import array_stats

    positive = terms[terms > 0]
    if len(np.unique(positive)) < 25:
        return None
    return float(array_stats.psislw(-np.log(positive))[1])
