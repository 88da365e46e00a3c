"""Ways of writing Pyro and torch that differ from our own."""

import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer.autoguide import AutoDelta
from pyro.nn import PyroModule, PyroParam
from toys import PIXELS, coin_study, exact_probability

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process")


def chain(phi, process, surrogate, utility):
    images = process.microstructure(phi, pyro.sample("psi", process.noise))
    pyro.factor("utility", utility.log_value(pyro.sample("kappa", surrogate(images))))


class Model(PyroModule):
    def __init__(self):
        super().__init__()
        self.phi = PyroParam(torch.zeros(2))

    def forward(self, *pieces):
        chain(self.phi, *pieces)


class Guide(PyroModule):
    def __init__(self):
        super().__init__()
        self.loc = PyroParam(torch.zeros(2 * PIXELS))

    def forward(self, process, surrogate, utility):
        psi = pyro.sample("psi", dist.Normal(self.loc, 1).to_event(1))
        images = process.microstructure(pyro.param("phi"), psi)
        pyro.sample("kappa", utility.tilt(surrogate(images)))


def test_pyro_modules_are_trained_as_copies():
    model, guide = Model(), Guide()
    result = smo.run(coin_study(model=model, guide=guide))
    assert exact_probability(result.phi) > 0.7
    assert not any(weight.any() for weight in [*model.parameters(), *guide.parameters()])
    assert torch.equal(smo.run(coin_study(model=model, guide=Guide)).phi, result.phi)


def small_study(**changes):
    study = smo.Study(
        smo.SpectralProcess((16, 16), 0.4),
        smo.Homogenizer([smo.Thermal([1, 10])]),
        smo.Box({"a11": (3, float("inf"))}),
        budget={"labels": 48, "verify": 64},
        surrogate={"steps": 60},
        inference={"steps": 30, "starts": 1},
    )
    return study.replace(**changes)


def test_a_model_may_design_fewer_numbers_than_the_process_has(tmp_path):
    def two_knobs(process, *pieces):
        knobs = pyro.param("phi", torch.zeros(2))
        ramp = torch.linspace(0, 3, 10)
        chain((knobs[0] * ramp + knobs[1] * ramp[:, None]).flatten(), process, *pieces)

    study = small_study(model=two_knobs)
    result = smo.run(study, tmp_path / "run")
    assert result.phi.shape == (2,)
    assert result.score.low > smo.verify(study, 64, seed=0).high


def test_double_precision_no_grad_and_a_point_estimate_still_design():
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            study = small_study(guide=AutoDelta)
            assert smo.run(study).score.low > smo.verify(study, 64, seed=0).high
    finally:
        torch.set_default_dtype(torch.float32)
