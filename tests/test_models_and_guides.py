"""Each file in models/ and guides/ does what it is for."""

from dataclasses import replace
from functools import partial

import lines
import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from toys import PIXELS, ROOT, coin_study, exact_probability, exact_surrogate, load

import smo_pyro as smo
from smo_pyro.inference.em import run_em
from smo_pyro.inference.program import open_program
from smo_pyro.labels.workers import label_all

pytestmark = pytest.mark.usefixtures("in_process")


def spectral_study(**changes):
    def fraction(images):
        return dist.Normal(images.mean((-2, -1))[..., None], 0.01).to_event(1)

    study = coin_study(
        process=smo.SpectralProcess((16, 16), max_wavenumber=30, modes=12, basis=3),
        simulator=smo.FunctionSimulator(np.mean, ("fraction",)),
        objective=smo.Box({"fraction": (0.47, 0.53)}),
        surrogate=fraction,
    )
    return study.replace(**changes)


def test_every_file_has_a_test():
    tests = (ROOT / "tests/test_models_and_guides.py").read_text()
    for file in [*ROOT.glob("models/*.py"), *ROOT.glob("guides/*.py")]:
        assert f'load("{file.parent.name}/{file.name}"' in tests


def test_the_chain_by_hand_is_the_built_in_one():
    study = spectral_study(inference={"steps": 20})
    by_hand = smo.run(study.replace(model=load("models/by_hand.py", "model")))
    assert torch.allclose(by_hand.phi, smo.run(study).phi, atol=1e-4)
    assert by_hand.phi.abs().max() > 0.1


def test_under_scatter_the_robust_design_beats_the_nominal_one():
    def peak_or_plateau(kappa):
        top = kappa[..., 0]
        return torch.exp(-(((top - 0.5) / 0.15) ** 2)) + 0.6 * (top > 0.8)

    study = coin_study(objective=peak_or_plateau, inference={"starts": 8})
    scattered = study.replace(model=load("models/scatter.py", "model"))
    nominal, robust = smo.run(study), smo.run(scattered)
    nominal_under_scatter = smo.verify(replace(nominal, study=scattered), 512, seed=0)
    assert nominal.score.low > robust.score.high > robust.score.low > nominal_under_scatter.high
    spread = smo.sample(replace(nominal, study=scattered), 256)[:, 0].mean(-1).std()
    assert spread > 2 * smo.sample(nominal, 256)[:, 0].mean(-1).std()


def test_measurement_noise_enters_the_score():
    narrow = smo.Box({"top": (0.93, 1.01), "bottom": (0, 1)})
    study = coin_study(objective=narrow, budget={"verify": 1024})
    noisy = smo.run(study.replace(model=load("models/measurement_noise.py", "model")))
    true_top = dist.Normal(
        *torch.from_numpy(noisy.after.properties[:, 0]) * torch.tensor([[1], [0.05]])
    )
    accepted = (true_top.cdf(torch.tensor(1.01)) - true_top.cdf(torch.tensor(0.93))).mean()
    assert noisy.score.value == pytest.approx(accepted.item(), abs=0.05)
    assert 0.45 < noisy.score.value < 0.65 < 0.9 < smo.run(study).score.value


def test_a_cost_holds_the_design_nearer_its_start():
    study = coin_study(
        objective=smo.Target({"top": 0.85, "bottom": 0.15}, {"top": 0.3, "bottom": 0.3})
    )
    costly, free = (
        smo.run(study.replace(model=load("models/design_cost.py", "model"))),
        smo.run(study),
    )
    assert 0.3 < costly.phi.norm() < 0.8 * free.phi.norm()
    utilities = study.objective.value(torch.from_numpy(costly.after.properties))
    assert costly.score.value == pytest.approx(utilities.mean().item(), rel=1e-4)


def test_the_volume_fraction_is_designed():
    model = load("models/volume_fraction.py", "model")
    result = smo.run(spectral_study(model=model, objective=smo.Box({"fraction": (0.2, 0.3)})))
    assert result.params["volume_fraction"].item() == pytest.approx(0.25, abs=0.02)
    assert smo.sample(result, 64).mean() == pytest.approx(0.25, abs=0.03)


def e_step_bound(study, guide, step_size):
    torch.manual_seed(0)
    settings = study.inference.replace(elbo="Trace_ELBO", steps=200, guide_step_size=step_size)
    forward = study.forward_model()
    with open_program(forward, forward.initial, exact_surrogate, guide, settings) as program:
        return np.mean(run_em(program, move_design=False).bound[-20:])


@pytest.mark.parametrize("flow", [False, True])
def test_guides_fit_the_posterior_and_design(flow):
    guide = load("guides/flow.py", "FlowGuide") if flow else load("guides/low_rank.py", "guide")
    # Started at the prior, the bound is about -400; the log-evidence is -16.
    assert e_step_bound(coin_study(), guide, 0.01) > -40
    assert exact_probability(smo.run(coin_study(guide=guide)).phi) > 0.7


def test_the_amortised_guide_tells_target_samples_apart():
    wide = [[0.02, 0], [0, 0.02]]
    density = smo.Density.normal({"top": 0.5, "bottom": 0.5}, wide, form="plate", subsample=10)
    study = coin_study(objective=density)
    # A guide that ignores its target misses it by several predicted deviations on average.
    amortised = e_step_bound(study, load("guides/amortised.py", "AmortisedGuide"), 0.01)
    assert amortised > e_step_bound(study, "prior", 0.01) / 3


def test_two_layers_halve_the_variance():
    forward = coin_study(model=load("models/two_layers.py", "model")).forward_model()
    torch.manual_seed(0)
    draws = forward.draw(forward.initial, 2000)
    outcomes = forward.outcomes(forward.initial, draws, draws.microstructures.float().mean(-1))
    assert outcomes.values.var(0).tolist() == pytest.approx([0.25 / PIXELS / 2] * 2, rel=0.1)


def test_each_solve_gets_its_own_modulus():
    study = smo.Study(
        smo.SpectralProcess((8, 8), 0.9, max_wavenumber=8),
        smo.Homogenizer([smo.Elastic([1.0, 20.0], 0.0)]),
        smo.Box({"C1111": (0, 12)}),
        model=load("models/uncertain_moduli.py", "model"),
    )
    torch.manual_seed(0)
    forward = study.forward_model()
    specimens = forward.draw(forward.initial, 200).specimens()
    moduli = specimens.inputs["youngs_modulus_1"]
    assert np.log(moduli).std() == pytest.approx(0.4, rel=0.2)
    solid = specimens.microstructures.all((1, 2))
    solved = label_all(study.simulator, specimens[solid]).values[:, study.columns[0]]
    assert solid.any()
    assert solved == pytest.approx(moduli[solid])


def test_the_calibration_to_copy_is_the_built_in_one():
    given = lines.study(), lines.specimens(0.6, 0.3)
    built_in = smo.calibrate(*given, labels=16, verify=16).model
    copy = partial(load("models/calibration.py", "model"), *built_in.args)
    trace = pyro.poutine.trace(built_in).get_trace()
    replayed = pyro.poutine.trace(pyro.poutine.replay(copy, trace)).get_trace()
    assert list(replayed.nodes) == list(trace.nodes)
    assert replayed.log_prob_sum() == trace.log_prob_sum()
