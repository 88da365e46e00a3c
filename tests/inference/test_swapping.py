"""Every objective with every kind of guide, and the messages for users' mistakes."""

import functools

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import TraceMeanField_ELBO
from pyro.infer.autoguide import AutoLowRankMultivariateNormal, AutoNormal
from toys import BOX, coin_study, exact_probability, exact_surrogate

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process")

MEAN = {"top": 0.78, "bottom": 0.28}
COVARIANCE = [[0.003, 0], [0, 0.003]]
OBJECTIVES = {
    "box": smo.Box(BOX),
    "target": smo.Target(MEAN, {"top": 0.1, "bottom": 0.1}),
    "maximize": smo.Maximize("top", {"top": (0, 0.85), "bottom": BOX["bottom"]}, baseline=0.6),
    "no gradient": lambda kappa: (np.abs(np.asarray(kappa) - [0.78, 0.28]) < 0.15).all(-1),
    "mixture": smo.Density.normal(MEAN, COVARIANCE),
    "plate": smo.Density.normal(MEAN, COVARIANCE, form="plate", draws=8),
}
GUIDES = ["low-rank", AutoNormal, functools.partial(AutoLowRankMultivariateNormal, rank=2)]


def mean_properties(result):
    return result.after.properties.mean(0).tolist()


@pytest.mark.parametrize("guide", GUIDES, ids=["low-rank", "AutoNormal", "AutoLowRank"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_is_reached_with_each_guide(objective, guide):
    study = coin_study(objective=OBJECTIVES[objective], guide=guide, inference={"steps": 50})
    assert mean_properties(smo.run(study)) == pytest.approx(list(MEAN.values()), abs=0.08)


@pytest.mark.parametrize(
    "changes",
    [
        {"guide": "mean-field", "inference": TraceMeanField_ELBO},
        {"guide": "prior", "inference": {"optimizer": pyro.optim.Adam({"lr": 0.03})}},
        {"inference": {"optimizer": torch.optim.Adam}},
        {"inference": pyro.infer.RenyiELBO(alpha=0.5, num_particles=3)},
        {"surrogate": lambda x: dist.StudentT(5, x.mean(-1), 0.02).to_event(1)},
        {"objective": smo.Density.normal(MEAN, COVARIANCE, form="plate", subsample=4)},
        {"acquisition": {"candidates": "guide"}, "budget": 32},
        {"acquisition": "random", "budget": 32},
        {"acquisition": lambda prediction, objective: prediction.mean[:, 0], "budget": 32},
    ],
    ids=range(9),
)
def test_other_pieces_swap_in_a_line(changes):
    result = smo.run(coin_study(**changes))
    assert mean_properties(result) == pytest.approx(list(MEAN.values()), abs=0.06)


def test_a_box_that_no_initial_sample_hits_is_reached():
    far = {"top": (0.93, 0.99), "bottom": (0.01, 0.07)}
    result = smo.run(coin_study(objective=smo.Box(far)))
    assert not smo.Box(far).reached(torch.from_numpy(result.labelled))
    assert exact_probability(result.phi, far) > 0.55


def only_psi(process, surrogate, utility):
    pyro.sample("psi", process.noise)


def short_psi(process, surrogate, utility):
    pyro.sample("psi", dist.Normal(torch.zeros(3), 1).to_event(1))


class ShortNoise(smo.PriorGuide):
    def noise(self, prior):
        return dist.Normal(torch.zeros(3), 1).to_event(1)


def with_module(process, surrogate, utility):
    pyro.module("layer", torch.nn.Linear(2, 2))
    smo.model(process, surrogate, utility)


def no_factor(process, surrogate, utility):
    phi = pyro.param("phi", process.initial_phi)
    images = process.microstructure(phi, pyro.sample("psi", process.noise))
    utility.log_value(pyro.sample("kappa", surrogate(images)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": lambda kappa: kappa.abs()}, "utility returned shape"),
        ({"objective": lambda kappa: -kappa[..., 0].abs()}, "negative value"),
        ({"objective": lambda kappa: kappa[..., 0] * np.nan}, "nan"),
        ({"objective": smo.Box({"side": (0, 1)})}, "names 'side'"),
        ({"guide": only_psi}, "missing the model's site 'kappa'"),
        ({"guide": short_psi}, r"'psi' has event shape \(3,\)"),
        ({"guide": ShortNoise}, r"'psi' has event shape \(3,\)"),
        ({"guide": AutoNormal(smo.model)}, "not an instance"),
        ({"model": no_factor}, "missing the site"),
        ({"surrogate": lambda x: x.mean(-1)}, "must return a distribution"),
        ({"surrogate": lambda x: dist.Normal(x.mean(-1), 1)}, "to_event"),
        ({"acquisition": lambda prediction, objective: prediction.mean}, "one number per"),
        ({"model": with_module}, r"pyro.module\('layer'"),
        ({"inference": "Trace_ELBOW"}, "not an ELBO"),
        ({"inference": "TraceEnum_ELBO"}, "write the guide as a function"),
        ({"inference": "JitTrace_ELBO"}, "use Trace_ELBO"),
        ({"inference": "TraceTailAdaptive_ELBO"}, "no value"),
        ({"inference": {"device": "abacus"}}, "abacus"),
        ({"budget": {"lables": 3}}, "lables"),
    ],
)
def test_a_mistake_is_named_before_any_solve(changes, cause):
    def never(image):
        raise AssertionError("solved")

    with pytest.raises(smo.InputError, match=cause):
        smo.run(coin_study(simulator=smo.FunctionSimulator(never, ("top", "bottom")), **changes))


def test_a_gradient_that_is_sometimes_nan_is_skipped_and_always_nan_is_reported(caplog):
    def flaky(share):
        def surrogate(images):
            if images.requires_grad and torch.rand(()) < share:
                images.register_hook(lambda gradient: gradient * np.nan)
            return exact_surrogate(images)

        return coin_study(surrogate=surrogate)

    assert exact_probability(smo.run(flaky(0.04)).phi) > 0.7
    assert "Skipped" in caplog.text
    with pytest.raises(smo.RunError, match="not finite"):
        smo.run(flaky(1.0))


def test_studies_leave_each_other_and_the_caller_alone():
    with pyro.get_param_store().scope():
        mine = pyro.param("phi", torch.ones(5))
        state = torch.get_rng_state()
        first = smo.run(coin_study())
        smo.run(coin_study(objective=smo.Box({"top": (0, 0.2), "bottom": (0.8, 1)})))
        assert torch.equal(smo.run(coin_study()).phi, first.phi)
        assert list(pyro.get_param_store()) == ["phi"]
        assert pyro.param("phi") is mine
        assert torch.equal(torch.get_rng_state(), state)
