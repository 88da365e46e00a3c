"""The Gaussian process and the regression on it, against closed forms and known truths."""

from pathlib import Path

import pytest
import torch

from smo_pyro.emulation.feasibility import Feasibility
from smo_pyro.emulation.gaussian_process import GaussianProcess
from smo_pyro.emulation.kernel import Kernel, TwoFidelityKernel
from smo_pyro.emulation.quantity import Column, Quantity
from smo_pyro.emulation.storage import emulator_from, emulator_record
from smo_pyro.support.archive import read_record, write_record


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def uniform(*shape):
    return torch.rand(*shape, dtype=torch.float64)


def true_at(features):
    return torch.nn.functional.pad(features, (0, 1))


def test_the_kernel_is_the_one_that_learnt_processes_store():
    logs, left, right = torch.randn(6).double(), uniform(2), uniform(2)
    slopes, lengths, size, bend = logs.exp().split([2, 2, 1, 1])
    linear = (slopes**2 * (left - 0.5) * (right - 0.5)).sum()
    reach = 5**0.5 * ((left - right) / lengths).norm()
    matern = (1 + reach + reach**2 / 3) * (-reach).exp()
    expected = 1 + linear + (size**2 + bend**2 * linear) * matern
    assert Kernel(logs)(left[None], right[None]).item() == pytest.approx(expected.item(), rel=1e-12)


@pytest.fixture
def given():
    points = torch.cat([uniform(12, 2), torch.arange(12)[:, None] % 2], 1)
    values, noise = torch.randn(12).double(), torch.full((12,), 0.01).double()

    def process(logs, rows=slice(None)):
        return GaussianProcess(TwoFidelityKernel(logs), points[rows], values[rows], noise[rows])

    return process, 0.3 * torch.randn(8).double() - 0.5


def test_the_evidence_has_its_true_gradient(given):
    process, logs = given
    assert torch.autograd.gradcheck(lambda x: process(x).log_evidence(), logs.requires_grad_())


def test_leaving_a_value_out_is_as_never_seeing_it(given):
    process, logs = given
    expected = process(logs, slice(1, None)).predict(process(logs).points[:1])
    for found, wanted in zip(process(logs).left_out(), expected, strict=True):
        assert found[0].item() == pytest.approx(wanted.item(), rel=1e-6)


def test_draws_have_the_posteriors_mean_and_variance(given):
    process, logs = given
    posterior, points = process(logs), true_at(uniform(6, 2))
    drawn = torch.cat([posterior.draws(50)(points) for _ in range(40)])
    mean, variance = posterior.predict(points)
    assert ((drawn.mean(0) - mean) / variance.sqrt()).abs().max() < 0.1
    assert drawn.std(0) == pytest.approx(variance.sqrt(), rel=0.1)


@pytest.mark.parametrize("is_useful", [True, False])
def test_approximate_values_count_as_much_as_they_deserve(is_useful):
    features, is_approximate = uniform(150, 1), torch.arange(150) >= 30
    truth = torch.sin(6 * features[:, 0])
    approximate = truth + 0.5 if is_useful else torch.cos(15 * features[:, 0])
    values = truth + 0.1 * torch.randn(150)
    values[is_approximate] = 1000 * (approximate + 0.1 * torch.randn(150))[is_approximate]
    quantity = Quantity.fitted(Column.of(features, values, is_approximate))
    mean, deviation = quantity.scale.moments(*quantity.regression.predict(true_at(features)))
    assert (quantity.regression.kernel.correlation.mean() > 0.9) == is_useful
    assert (mean - truth).square().mean().sqrt() < (0.06 if is_useful else 0.1)
    assert deviation.mean() == pytest.approx(0.11, rel=0.3)


def test_replicates_teach_how_the_scatter_changes():
    features = uniform(20, 2).repeat(8, 1)
    deviations = 0.05 * (2 * features[:, 0]).exp()
    values = features[:, 1] - 0.5 + deviations * torch.randn(160)
    quantity = Quantity.fitted(Column.of(features, values, torch.zeros(160, dtype=torch.bool)))
    _, variance = quantity.regression.draws(64)(true_at(features[:20]))
    found = quantity.scale.spread * variance.median(0).values.sqrt()
    assert (found / deviations[:20]).log().abs().mean() < 0.2  # one level for all gives 0.5


def test_each_draw_is_one_function_wherever_it_is_asked():
    features = uniform(10, 2)
    quantity = Quantity.fitted(Column.of(features, features[:, 0], torch.zeros(10).bool()))
    draws, points = quantity.regression.draws(5), true_at(uniform(5, 3, 2))
    each_at_all = draws(points.flatten(0, 1))[0].view(5, 5, 3)
    assert torch.allclose(draws(points)[0], each_at_all.diagonal().T)


def test_failure_is_learnt_at_an_edge_and_by_chance():
    points, asked = uniform(200, 2), torch.tensor([[0.6, 0.5], [0.8, 0.5]])
    assert Feasibility.fitted(points, torch.ones(200).bool()) is None
    before, beyond = Feasibility.fitted(points, points[:, 0] < 0.7).log_chance(asked).exp()
    assert before > 0.95 and beyond < 0.05
    by_chance = Feasibility.fitted(points, uniform(200) < 0.7).log_chance(points).exp()
    assert by_chance.mean() == pytest.approx(0.7, abs=0.1) and by_chance.std() < 0.12


def test_an_emulator_of_format_1_predicts_as_it_did(tmp_path):
    """format_1.npz is from the last release that wrote it. Never regenerate it."""
    stored = read_record(Path(__file__).with_name("format_1.npz"))
    write_record(tmp_path / "new.npz", emulator_record(emulator_from(stored["emulator"])))
    emulator = emulator_from(read_record(tmp_path / "new.npz"))
    prediction = emulator(torch.from_numpy(stored["settings"]))
    assert prediction.mean.numpy() == pytest.approx(stored["mean"], rel=1e-4)
    assert prediction.scale_tril.numpy() == pytest.approx(stored["root"], rel=1e-3)
    safe, failing = emulator.log_success(torch.tensor([[[0.3, 0.5]], [[0.95, 0.5]]])).exp()
    assert safe > 0.9 and failing < 0.1
