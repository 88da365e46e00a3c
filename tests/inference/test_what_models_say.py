"""Constraints, extra terms, inputs and several solves a draw, against exact answers."""

from dataclasses import dataclass, replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.distributions import constraints
from toys import PIXELS, Coins, coin_study, exact_probability, exact_surrogate, row_means

import smo_pyro as smo
from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.design.steps import problem_of
from smo_pyro.run_folder.preflight import rehearse
from smo_pyro.scoring.importance import PROPOSAL_FIT
from smo_pyro.scoring.verification import draw_trial, score_trial

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
BEST = {"phi": torch.tensor([0.76, -0.56])}
NAMES = ("top", "bottom")


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def made(process, site="psi", **options):
    phi = pyro.param("phi", process.initial_phi, **options)
    return process.microstructure(phi, pyro.sample(site, process.noise))


def with_factor(factor):
    def model(process, surrogate, utility):
        x = made(process)
        pyro.factor("utility", factor(utility.log_value(pyro.sample("kappa", surrogate(x))), x))

    return model


def verified(study, count=1000):
    forward = study.forward_model()
    trial = draw_trial(forward, BEST, count)
    return score_trial(
        problem_of(study, forward), trial, row_means(trial.specimens.microstructures)
    )


@pytest.mark.parametrize("allowed", [constraints.simplex, constraints.interval(-1.0, 1.0)])
def test_random_designs_keep_the_constraint_on_phi(allowed):
    def model(process, surrogate, utility):
        phi = pyro.param("phi", torch.ones(9) / 9, allowed)
        x = process.microstructure(phi, pyro.sample("psi", process.noise))
        pyro.factor("utility", utility.log_value(pyro.sample("kappa", surrogate(x))))

    process = smo.SpectralProcess((8, 8), max_wavenumber=8, modes=4, basis=3, max_change=0.2)
    designs = coin_study(process=process, model=model).forward_model().random_designs(32)
    phis = torch.stack([design["phi"] for design in designs])
    assert allowed.check(phis).all()
    assert phis.std(0).min() > 0.03
    assert torch.allclose(process.project(phis), phis, atol=1e-4)


@pytest.mark.parametrize(
    ("factor", "exact", "kind"),
    [
        (lambda u, x: u - 2 * x[..., 0, 0], lambda p: p * (0.224 + 0.776 / np.e**2), "expected"),
        (lambda u, x: u.sub_(1), lambda p: p / np.e, "expected"),
        (lambda u, x: torch.logaddexp(u, u * 0 - 1), lambda p: p + 1 / np.e, "expected"),
        (lambda u, x: u + x[..., 0, 0].round().log(), lambda p: p * 0.776, "probability"),
    ],
)
def test_score_belief_and_ranking_cover_all_of_the_factor(factor, exact, kind):
    study = coin_study(model=with_factor(factor))
    forward, wanted = study.forward_model(), exact(exact_probability(BEST["phi"]))
    score = verified(study).score
    assert score.value == pytest.approx(wanted, abs=0.04)
    assert score.kind.startswith(kind)
    assert forward.believed(BEST, 1000, exact_surrogate) == pytest.approx(wanted, abs=0.04)
    assert np.exp(forward.merit(BEST, 1000, exact_surrogate)) == pytest.approx(wanted, abs=0.06)


def layers(stacked, each):
    def model(process, surrogate, utility):
        images = [made(process, site) for site in ("psi", "psi_2")]
        if stacked:
            kappa = pyro.sample("kappa", surrogate(torch.stack(images, -3)).to_event(1))
        else:
            sites = [pyro.sample(f"kappa_{i}", surrogate(x)) for i, x in enumerate(images)]
            kappa = torch.stack(sites, -2)
        both = utility.log_value(kappa).sum(-1) if each else utility.log_value(kappa.mean(-2))
        pyro.factor("utility", both)

    return model


@pytest.mark.parametrize("stacked", [False, True])
def test_two_layers_are_scored_as_whole_draws(stacked):
    study = coin_study(model=layers(stacked, each=True))
    forward = study.forward_model()
    trial = draw_trial(forward, BEST, 600)
    values = row_means(trial.specimens.microstructures)
    second = Coins().microstructure(BEST["phi"], trial.draws.sites["psi_2"]).round()
    assert np.array_equal(trial.specimens.microstructures[1::2], second)
    values[[0, 1, 5]] = np.nan
    score = score_trial(problem_of(study, forward), trial, values).score
    assert (score.samples, score.failed, score.kind) == (598, 2, "probability")
    assert score.value == pytest.approx(exact_probability(BEST["phi"]) ** 2, abs=0.05)


def test_the_mean_of_two_layers_is_designed():
    result = smo.run(coin_study(model=layers(stacked=True, each=False), inference={"steps": 50}))
    assert result.score.value > 0.9  # one layer cannot exceed 0.8
    assert result.guide_draws["kappa"].shape == (128, 2, 2)


def test_sampled_and_designed_inputs_reach_the_solver_and_the_draws():
    def model(process, surrogate, utility):
        gain = pyro.param("gain", torch.tensor(1.0), constraints.positive)
        shift = pyro.sample("shift", dist.Normal(0.0, 0.02))
        x = made(process, constraint=constraints.interval(-0.01, 0.01))
        pyro.deterministic("fraction", x.mean((-2, -1)))
        pyro.deterministic("gains", gain.expand(3))
        kappa = pyro.sample("kappa", surrogate(x, gain=gain, shift=shift))
        pyro.factor("utility", utility.log_value(kappa))

    def surrogate(x, gain, shift):
        return dist.Normal(gain[:, None] * x.mean(-1) + shift[:, None], 0.01).to_event(1)

    simulator = smo.FunctionSimulator(lambda x, gain, shift: gain * x.mean(-1) + shift, NAMES)
    pieces = {"simulator": simulator, "surrogate": surrogate, "inference": {"steps": 40}}
    wanted = smo.Box({"top": (0.7, 1.3), "bottom": (0.7, 1.3)})
    result = smo.run(coin_study(model=model, objective=wanted, **pieces))
    assert result.params["gain"].item() == pytest.approx(2, abs=0.15)
    assert result.score.value > 0.9
    assert result.labels.specimens.inputs["shift"].std() == pytest.approx(0.02, rel=0.5)
    assert result.guide_draws["fraction"].shape == (128,)
    assert result.guide_draws["gains"].shape == (128, 3)


def calling(call):
    def model(process, surrogate, utility):
        pyro.factor("utility", utility.log_value(pyro.sample("kappa", call(surrogate, process))))

    return model


def chained(surrogate, process):
    first = pyro.sample("first", surrogate(x := made(process)))
    return surrogate(x * (first[..., :1, None] < 1.5))


@dataclass(frozen=True)
class Unnamed(Coins):
    def microstructure(self, phi, psi):
        return super().microstructure(phi, torch.randn_like(psi))


@dataclass(frozen=True)
class Misnamed(Coins):
    def parameters(self, phi):
        return {"both": phi}


DENSITY = smo.Density.normal({"top": 0.7, "bottom": 0.3}, [[0.01, 0], [0, 0.01]])
AREA = with_factor(lambda u, x: u - x.mean((-2, -1)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": lambda k: k[..., 0].quantile(0.05).relu().expand(k.shape[:-1])}, "other"),
        ({"objective": lambda k: (k[..., 0] > 4e9) * (k[..., 0] > k.mean())}, "other draws"),
        ({"model": with_factor(lambda u, x: u - x.mean())}, "other draws"),
        ({"model": AREA, "objective": DENSITY}, "factor of its own"),
        ({"model": AREA, "process": Unnamed()}, "pyro.sample"),
        ({"model": calling(lambda s, p: s(made(p), 3.0))}, "by name"),
        ({"model": calling(lambda s, p: s(made(p), heat=3.0))}, "no input 'heat'"),
        ({"model": calling(lambda s, p: s(made(p), heat=torch.ones(7)))}, "heat has shape"),
        ({"model": calling(lambda s, p: s(torch.stack([made(p)] * 2)))}, "stack images after"),
        ({"model": calling(chained)}, "earlier call"),
        ({"process": Misnamed()}, "map names to numbers"),
    ],
)
def test_what_cannot_be_scored_is_refused_in_the_rehearsal(changes, cause):
    study = coin_study(**changes)
    with pytest.raises(smo.InputError, match=cause):
        rehearse(problem_of(study))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_utility_may_hold_weights_of_either_precision(dtype):
    layer = torch.nn.Linear(2, 1, dtype=dtype)
    study = coin_study(objective=lambda kappa: layer(kappa)[..., 0].exp())
    rehearse(problem_of(study))
    checked = verified(study, 16)
    assert checked.score.value == pytest.approx(layer(checked.kappa.to(dtype)).exp().mean().item())


def test_a_utility_refuses_other_columns():
    with pytest.raises(smo.InputError, match="given 2 columns"):
        smo.Target({"ky": 8.0}).log_value(torch.zeros(2))


@pytest.mark.parametrize(
    ("seen", "has_gradient"),
    [
        (lambda phi: phi, True),
        (lambda phi: phi.relu(), True),
        (lambda phi: phi * torch.tensor([1.0, 0.0]), True),
        (lambda phi: phi.detach(), False),
        (lambda phi: torch.from_numpy(phi.numpy()), False),
        (lambda phi: torch.stack([phi[0], (4 * phi[1]).round()]), False),
    ],
)
def test_a_process_without_a_gradient_is_noticed(seen, has_gradient):
    class Process(Coins):
        def microstructure(self, phi, psi):
            return super().microstructure(seen(phi), psi)

    emulated = isinstance(coin_study(process=Process()).forward_model(), EmulatedModel)
    assert emulated != has_gradient


def test_a_stored_starting_point_is_left_alone():
    class Stored(Coins):
        initial_phi = torch.zeros(2)

    coin_study(process=Stored(), model=AREA).forward_model()
    assert not Stored.initial_phi.requires_grad


def test_importance_sampling_is_conditional_on_solves_that_succeed(monkeypatch):
    def fails_far_from_the_target(image):
        return None if image[0].sum() < 30 else row_means(image)

    monkeypatch.setitem(PROPOSAL_FIT, "steps", 40)
    simulator = smo.FunctionSimulator(fails_far_from_the_target, NAMES)
    limits = {"top": (0.6, 1), "bottom": (-1, 1)}
    result = smo.run(coin_study(objective=smo.Box(limits), inference={"steps": 2}))
    start = replace(
        result, params={"phi": torch.zeros(2)}, study=result.study.replace(simulator=simulator)
    )
    succeeds = exact_probability([0, 0], {"top": (29.5 / PIXELS, 1), "bottom": (-1, 1)})
    score = smo.verify(start, 400, seed=0, importance=True)
    assert score.low < exact_probability([0, 0], limits) / succeeds < score.high < 1.7 * score.low
    assert score.samples + score.failed == 400
