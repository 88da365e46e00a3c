"""Tries every piece of a study before the first solve, so that a mistake costs no label."""

import torch

from smo_pyro.design.loop import new_surrogate
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError
from smo_pyro.inference.chain import Chain
from smo_pyro.inference.em import build_optimizer
from smo_pyro.inference.program import open_program
from smo_pyro.objectives.acquisition import merits, resolve_rule

DRAWS = 3


def rehearse(study: Study, chain: Chain) -> None:
    surrogate = new_surrogate(study, chain)
    build_optimizer(study.inference.optimizer, study.inference.step_size)
    rule = resolve_rule(study.acquisition.rule, study.objective)
    with torch.no_grad():
        prediction = surrogate(chain.draw(chain.initial, DRAWS).microstructures.float())
        if not (prediction.mean + prediction.stddev).isfinite().all():
            raise InputError("the surrogate's distribution must have a finite mean and variance")
        merits(rule, prediction, study.objective)
    with open_program(chain, chain.initial, surrogate, study.guide, study.inference) as program:
        program.elbo(study.inference.elbo)
        program.traces(2)
