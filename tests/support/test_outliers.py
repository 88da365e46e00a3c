import numpy as np
import pytest

from smo_pyro.support.outliers import wild


@pytest.mark.parametrize("size", [8, 48])
@pytest.mark.parametrize("slip", [1500, 0.0015, -999, 9.9e37, 1e300])
def test_one_slip_is_found(size, slip):
    values = np.linspace(1.3, 1.9, size)
    values[[2, 5]] = slip, np.nan
    assert np.flatnonzero(wild(values)).tolist() == [2]


def test_slips_at_both_ends_do_not_hide_each_other():
    values = np.append(np.linspace(0, 1, 40), [-999, -999, 500, 9.9e37])
    assert np.flatnonzero(wild(values)).tolist() == [40, 41, 42, 43]


@pytest.mark.parametrize("size", [8, 16, 48, 200])
def test_true_values_are_seldom_called_wild(size):
    rng, shape = np.random.default_rng(0), (100, size)
    normal, percolates = rng.normal(size=shape), rng.random(shape) < 0.3
    for samples in (
        normal,
        np.exp(2 * normal),
        rng.exponential(size=shape),
        percolates * rng.random(shape),
    ):
        assert np.mean([wild(values).any() for values in samples]) <= 0.03


def test_a_cluster_and_a_rare_success_are_not_wild():
    assert not wild(np.append(np.linspace(1, 2, 30), np.linspace(900, 901, 10))).any()
    assert not wild(np.append(np.zeros(30), 0.4)).any()
    assert not wild(np.append(np.full(30, 2), 7)).any()


def test_a_code_for_no_reading_may_stand_in_many_rows():
    assert wild(np.append(np.linspace(1, 2, 12), [-999] * 6)).tolist() == [False] * 12 + [True] * 6
    assert not wild(np.append(np.linspace(900, 1100, 12), [999] * 6)).any()
