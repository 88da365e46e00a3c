"""Tries every piece of a study before the first solve, so that a mistake costs no label."""

import warnings
from dataclasses import replace

import numpy as np
import pyro
import torch
from pyro.infer import TraceTailAdaptive_ELBO
from torch import Tensor

from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.design.guide_draws import site_values
from smo_pyro.design.learning import new_surrogate
from smo_pyro.design.problem import Problem
from smo_pyro.design.study import Study
from smo_pyro.inference.em import build_optimizer
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.inference.program import Program, open_program
from smo_pyro.objectives.acquisition import merits, resolve_rule
from smo_pyro.physics.capabilities import HasDimensions
from smo_pyro.physics.inputs import checked_inputs
from smo_pyro.process.protocol import HasCaveat, HasSettings
from smo_pyro.scoring.verification import Trial, draw_trial, score_trial
from smo_pyro.support.errors import InputError, RunError
from smo_pyro.support.printing import name_of
from smo_pyro.surrogate.protocol import Predictor, predictions

DRAWS = 16


def rehearse(problem: Problem) -> None:
    study, forward = problem.study, problem.forward
    check_inputs(problem)
    _check_dimensions(study, len(forward.shape))
    surrogate = new_surrogate(problem)
    predictor: Predictor = surrogate
    if isinstance(forward, EmulatedModel):  # its calls are too costly to rehearse with
        forward, predictor = forward.for_rehearsal()
        problem = replace(problem, forward=forward)
    trial = draw_trial(forward, forward.initial, DRAWS)
    _try_scoring(problem, trial, _try_surrogate(problem, surrogate, trial))
    _try_process(forward)
    forward.merit(forward.random_designs(1)[0], 2, predictor)
    with open_program(forward, forward.initial, predictor, study.guide, study.inference) as program:
        site_values(program, 1 if program.has_population else 2)
        _try_bound(program)
        _try_optimizer(program)


def check_inputs(problem: Problem) -> None:
    """Refuses an input of the model's that nothing takes, and an argument that nothing gives."""
    study, forward = problem.study, problem.forward
    checked_inputs(dict.fromkeys(forward.inputs, 0.0), study.inputs, 1)
    if study.derivation is not None:
        study.derivation.check_given(forward.inputs, [*study.simulator.outputs, *study.settings])


def _check_dimensions(study: Study, ndim: int) -> None:
    for name, simulator in (("the physics", study.simulator), ("cheap", study.cheap)):
        if isinstance(simulator, HasDimensions) and simulator.ndim != ndim:
            raise InputError(
                f"the process makes {ndim}-D images, but {name} has ndim = {simulator.ndim}"
            )


@torch.no_grad()
def _try_surrogate(problem: Problem, surrogate: Predictor, trial: Trial) -> Tensor:
    """Made-up properties of the trial's specimens."""
    study, forward = problem.study, problem.forward
    rule, made_up = resolve_rule(study.acquisition.rule, study.objective), []
    for prediction in predictions(surrogate, trial.specimens, forward.chunk):
        if not (prediction.mean + prediction.stddev).isfinite().all():
            raise InputError("the surrogate's distribution must have a finite mean and variance")
        merits(rule, prediction, study.objective)
        made_up.append(prediction.sample())
    return torch.cat(made_up).double()


@torch.no_grad()
def _try_scoring(problem: Problem, trial: Trial, kappa: Tensor) -> None:
    """What the last step of a run and its report do, in their precision."""
    study, forward = problem.study, problem.forward
    objective = study.objective
    values = np.zeros((len(kappa), len(study.outputs)))
    values[:, study.columns] = kappa.numpy()
    verified = score_trial(problem, trial, values)
    objective.reached(verified.outcomes)
    if kappa.shape[1:] == verified.outcomes.shape[1:]:
        objective.distance(kappa)
        objective.score(kappa)
    objective.rehearse(verified.outcomes.shape[1])
    if not forward.structure.is_direct:
        _try_draws_apart(forward, trial, kappa.float())


def _try_draws_apart(forward: ForwardModel, trial: Trial, kappa: Tensor) -> None:
    """The model's own terms, too, must treat each draw by itself."""
    few = torch.arange(DRAWS) < 2

    def outcome(wanted: Tensor) -> Tensor:
        rows = wanted.repeat_interleave(forward.solves_per_draw)
        terms = forward.terms(trial.design, trial.draws.chosen(wanted), kappa[rows])
        return terms.nan_to_num(0, 0, 0)

    whole, again = (outcome(torch.ones_like(few)) for _ in range(2))
    parts = torch.cat([outcome(few), outcome(~few)])
    # A pixel may round the other way in another batch, so one draw that differs proves nothing.
    differing = (whole - parts).abs() > 1e-4 * whole.abs().amax(0)
    if torch.equal(whole, again) and (differing.sum(0) >= 2).any():
        raise InputError(
            "in the model, the utility of one draw depends on the other draws; reduce over a "
            "microstructure's own dimensions only, as x.mean((-2, -1)) does, not x.mean()"
        )


def _try_process(forward: ForwardModel) -> None:
    """What the result and the report ask of it."""
    process, phi = forward.process, forward.initial["phi"]
    if forward.offers("spectrum"):
        np.asarray(process.spectrum(phi))
    if isinstance(process, HasCaveat):
        str(process.caveat)
    # A process that is a torch module has `parameters` of another meaning.
    if isinstance(process, torch.nn.Module) or not forward.offers("parameters"):
        return
    named = process.parameters(phi)
    try:
        values = {name: v if isinstance(v, str) else float(v) for name, v in named.items()}
    except (AttributeError, TypeError, ValueError, RuntimeError):
        raise InputError(
            f"the process's `parameters` must map names to numbers or texts, not {named!r:.80}"
        ) from None
    if isinstance(process, HasSettings):
        for name in values.keys() & process.settings.keys():
            process.with_setting(phi, name, process.settings[name].value_at(0.5))


def _try_bound(program: Program) -> None:
    """Not every ELBO suits every guide."""
    elbo = program.elbo(program.settings.elbo)
    name = type(elbo).__name__
    if name.startswith("Jit"):
        raise InputError(f"{name} cannot compile the model's arguments; use {name[3:]}")
    if isinstance(elbo, TraceTailAdaptive_ELBO):
        raise InputError(f"{name} has no value to test convergence on; use another ELBO")
    program.check_bound(elbo)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Encountered NaN")  # the surrogate is untrained
            elbo.loss_and_grads(program.model, program.guide, *program.args())
    except NotImplementedError as error:
        raise InputError(f"{error}; use another ELBO, or write the guide as a function") from None
    except (InputError, RunError):
        raise
    except Exception as error:  # the model and the guide have run by themselves
        raise InputError(
            f"{name} does not suit this model and guide ({_in_brief(error)}); use another ELBO"
        ) from error


def _try_optimizer(program: Program) -> None:
    """Some take no step size, or only sparse gradients, or a closure."""
    choice = program.settings.optimizer
    params = [value for _, value in pyro.get_param_store().named_parameters()]
    for param in params:
        param.grad = torch.ones_like(param)
    try:
        build_optimizer(choice, program.settings.step_size)(params)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"optimizer = {name_of(choice)} cannot take a step ({_in_brief(error)}); use another, "
            "such as Adam, or give an instance with its own arguments"
        ) from error


def _in_brief(error: Exception) -> str:
    first_line = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.120}"
