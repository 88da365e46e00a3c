"""Non-centred sites keep the evidence, and let any autoguide design."""

import math

import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.infer import MCMC, NUTS, RenyiELBO, config_enumerate
from pyro.infer.autoguide import AutoGuideList, AutoLowRankMultivariateNormal, AutoNormal
from pyro.infer.reparam import AutoReparam
from scipy import stats
from toys import Coins, coin_study, exact_probability, exact_surrogate, load

import smo_pyro as smo
from smo_pyro.design.steps import problem_of
from smo_pyro.inference.em import run_em
from smo_pyro.inference.program import open_program
from smo_pyro.inference.reparam import NonCentredReparam
from smo_pyro.run_folder.preflight import rehearse


@pytest.fixture(autouse=True)
def own_store():
    torch.manual_seed(0)
    with pyro.get_param_store().scope():
        yield


def opened(guide, **changes):
    study = coin_study(**changes).replace(inference={"steps": 50, "step_size": 0.15})
    forward = study.forward_model()
    return open_program(forward, forward.initial, exact_surrogate, guide, study.inference)


def test_the_residual_keeps_the_evidence_and_the_site():
    normal = stats.multivariate_normal([0.6, 0.3], [[0.01, 0.006], [0.006, 0.01]])
    prediction = dist.MultivariateNormal(torch.tensor(normal.mean), torch.tensor(normal.cov))
    box = smo.Box({"top": (0.7, 0.9), "bottom": (0.1, 0.3)})
    model = poutine.reparam(smo.model, {"kappa": NonCentredReparam()})
    with pyro.plate("draws", 4000):
        trace = poutine.trace(model).get_trace(Coins(), lambda x: prediction, box)
    trace.compute_log_prob()
    assert trace.stochastic_nodes == ["psi", "kappa_residual"]
    assert box.value(trace.nodes["kappa"]["value"]).all()
    weights = (trace.nodes["kappa"]["log_prob"] + trace.nodes["utility"]["log_prob"]).exp()
    exact = normal.cdf([0.9, 0.3], lower_limit=[0.7, 0.1])
    assert weights.mean().item() == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("prior", [dist.LogNormal(3.0, 0.3), dist.Beta(2.0, 5.0)])
def test_other_sites_keep_their_distribution(prior):
    with pyro.plate("draws", 4000), poutine.reparam(config={"k": NonCentredReparam(tilt=False)}):
        draws = pyro.sample("k", prior)
    assert draws.mean() == pytest.approx(prior.mean.item(), rel=0.05)
    assert draws.std() == pytest.approx(prior.stddev.item(), rel=0.05)


@pytest.mark.parametrize("guide", [AutoLowRankMultivariateNormal, lambda m: AutoNormal(m)])
def test_autoguides_start_at_the_prior(guide):
    with opened(guide, objective=smo.Box({"top": (-9, 9), "bottom": (-9, 9)})) as program:
        bound = RenyiELBO(num_particles=4, vectorize_particles=True, max_plate_nesting=1)
        assert bound.loss(program.model, program.guide, *program.args()) == pytest.approx(
            0, abs=0.01
        )


def test_an_autoguide_follows_a_site_that_the_design_moves():
    with opened(AutoNormal, model=load("models/scatter.py", "model")) as program:
        assert run_em(program).design["phi"].tolist() == pytest.approx([0.76, -0.56], abs=0.3)


def test_a_guide_that_names_kappa_gets_the_model_as_it_is():
    def by_name(model):
        guide = AutoGuideList(model)
        for site in ("psi", "kappa"):
            guide.append(AutoNormal(poutine.block(model, expose=[site])))
        return guide

    with opened(by_name) as program:
        assert "kappa" in program.traces(2)[1].stochastic_nodes


def test_a_guide_may_detach_the_design():
    def guide(process, surrogate, utility):
        x = process.microstructure(pyro.param("phi").detach(), pyro.sample("psi", process.noise))
        pyro.sample("kappa", utility.tilt(surrogate(x)))

    with opened(guide) as program:
        assert exact_probability(run_em(program).design["phi"]) > 0.5


def test_a_guide_shares_its_prediction_with_the_model():
    calls = []

    def counted(images):
        calls.append(images)
        return exact_surrogate(images)

    forward, guide = coin_study().forward_model(), load("guides/low_rank.py", "guide")
    with open_program(forward, forward.initial, counted, guide, smo.Inference()) as program:
        calls.clear()
        program.elbo(None).loss_and_grads(program.model, program.guide, *program.args())
    assert len(calls) == 1


@config_enumerate
def three_recipes(process, surrogate, utility):
    recipes = torch.tensor([[-0.8, 0.6], [0.0, 0.0], [0.76, -0.56]])
    choice = pyro.sample("choice", dist.Categorical(logits=pyro.param("phi", torch.zeros(3))))
    x = process.microstructure(recipes[choice], pyro.sample("psi", process.noise))
    pyro.factor("utility", utility.log_value(pyro.sample("kappa", surrogate(x))))


def test_a_discrete_site_is_enumerated():
    with opened(AutoNormal, model=three_recipes) as program:
        assert (program.traces(64)[0].nodes["choice"]["value"] == 2).float().mean() > 0.9
        assert run_em(program).design["phi"].log_softmax(0)[2] > math.log(0.9)


def test_a_model_that_pyro_reparameterises_is_rehearsed():
    study = coin_study(model=AutoReparam()(smo.model), guide=AutoNormal)
    forward = study.forward_model()
    rehearse(problem_of(study, forward))
    assert forward.structure.deterministic_sites == {"psi": (128,)}


def test_nuts_may_not_sample_the_noise_behind_a_hard_threshold():
    process = smo.SpectralProcess((8, 8), max_wavenumber=8, modes=4, basis=2)

    def model():
        x = process.microstructure(process.initial_phi, pyro.sample("psi", process.noise))
        pyro.sample("fraction", dist.Normal(x.mean(), 0.01), obs=torch.tensor(0.4))

    with pytest.raises(smo.InputError, match="calibrate"):
        MCMC(NUTS(model), 1, 1, disable_progbar=True).run()


def test_a_side_of_the_box_far_away_acts_like_none():
    def slope(high):
        loc = torch.linspace(0, 20, 50)[:, None].requires_grad_()
        prediction = dist.Normal(loc, 0.3).to_event(1)
        log_mass = smo.Box({"k": (12, high)}).log_terms(prediction)
        return torch.autograd.grad(log_mass.sum(), loc)[0]

    assert torch.allclose(slope(1e9), slope(math.inf), atol=1e-4)
