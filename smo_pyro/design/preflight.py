"""Tries every piece of a study before the first solve, so that a mistake costs no label."""

import warnings

import torch
from pyro.infer import TraceTailAdaptive_ELBO

from smo_pyro.design.learning import new_surrogate
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError
from smo_pyro.inference.em import build_optimizer
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.inference.program import Program, open_program
from smo_pyro.objectives.acquisition import merits, resolve_rule

DRAWS = 3


def rehearse(study: Study, forward: ForwardModel) -> None:
    surrogate = new_surrogate(study, forward)
    build_optimizer(study.inference.optimizer, study.inference.step_size)
    rule = resolve_rule(study.acquisition.rule, study.objective)
    with torch.no_grad():
        prediction = surrogate(forward.draw(forward.initial, DRAWS).microstructures.float())
        if not (prediction.mean + prediction.stddev).isfinite().all():
            raise InputError("the surrogate's distribution must have a finite mean and variance")
        merits(rule, prediction, study.objective)
    with open_program(forward, forward.initial, surrogate, study.guide, study.inference) as program:
        program.traces(2)
        _try_bound(program)


def _try_bound(program: Program) -> None:
    """Not every ELBO suits every guide."""
    elbo = program.elbo(program.settings.elbo)
    name = type(elbo).__name__
    if name.startswith("Jit"):
        raise InputError(f"{name} cannot compile the model's arguments; use {name[3:]}")
    if isinstance(elbo, TraceTailAdaptive_ELBO):
        raise InputError(f"{name} has no value to test convergence on; use another ELBO")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Encountered NaN")  # the surrogate is untrained
            elbo.loss_and_grads(program.model, program.guide, *program.args())
    except NotImplementedError as error:
        raise InputError(f"{error}; use another ELBO, or write the guide as a function") from None
