import pytest
import torch

from smo_pyro.surrogate.networks import encode
from smo_pyro.surrogate.patterns import pattern_count, patterns
from smo_pyro.surrogate.regression import regress


def problem(count, views=1, size=6):
    x = torch.randn(count, 1, size).double() + 0.3 * torch.randn(count, views, size)
    x = torch.nn.functional.pad(x, [0, 1], value=1.0)
    return x, 0.9 * x[..., 0] + 0.2 + 0.1 * torch.randn(count, 1)


def fitted(x, y):
    size = x.shape[-1] - 1
    return regress(x, y, torch.arange(size), x.new_full([size], 1 / size))


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def test_leaving_a_label_out_equals_fitting_without_it():
    x, y = problem(12, views=3)
    y[4, 1] = torch.nan
    fit = fitted(x, y)
    means, variances = fit.left_out(x, y)
    precision = torch.linalg.inv(fit.covariance)
    for row in (0, 4):
        weighted = x[row].T * fit.weights[row]
        covariance = torch.linalg.inv(precision - weighted @ x[row])
        slopes = covariance @ (precision @ fit.slopes - weighted @ y[row].nan_to_num())
        assert means[row] == pytest.approx(x[row, 0] @ slopes)
        assert variances[row] == pytest.approx(x[row, 0] @ covariance @ x[row, 0])


def test_copies_of_a_label_count_once():
    x, y = problem(12)
    once, copied = fitted(x, y), fitted(x.expand(-1, 4, -1), y.expand(-1, 4))
    assert torch.allclose(once.covariance, copied.covariance)


def test_a_wild_label_does_not_decide_the_fit():
    x, y = problem(32)
    without = fitted(x[1:], y[1:]).slopes
    y[0] += 10  # would move a least-squares fit by about 0.3
    assert fitted(x, y).slopes.tolist() == pytest.approx(without.tolist(), abs=0.04)


def test_it_doubts_a_direction_that_no_label_has_tested():
    x, y = problem(32)
    x[..., 1] = 0
    deviations = fitted(x, y).covariance.diag().sqrt()
    assert deviations[1] == pytest.approx(6**-0.5)
    assert deviations[0] < 0.05


def test_the_patterns_of_a_checkerboard_and_of_layers():
    y, x = torch.meshgrid(torch.arange(6), torch.arange(8), indexing="ij")
    found = patterns(encode(torch.stack([(x + y) % 2, y % 2]).float(), 2))
    assert found.tolist() == [[0, -1, -1, 1, 1, 1], [0, -1, 1, -1, -1, 1]]
    assert patterns(torch.ones(1, 2, 3, 4, 5)).shape == (1, pattern_count(2, 3))
