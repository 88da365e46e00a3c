import numpy as np
import pytest
from solving import specimens

from smo_pyro import FunctionSimulator, InputError
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords

pytestmark = pytest.mark.usefixtures("in_process")
GIVEN = specimens(np.ones((4, 2, 2), np.uint8))


def refusals(before, after, trials=1):
    count = 0
    for _ in range(trials):
        stored = FunctionSimulator(before, ("a", "b"))(GIVEN.microstructures, GIVEN.seeds)
        try:
            recheck(FunctionSimulator(after, ("a", "b")), LabelRecords(GIVEN, stored), "x", False)
        except InputError:
            count += 1
    return count


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e9])
def test_a_change_of_a_hundredth_is_found_in_any_units_and_rounding_is_not(unit):
    def scaled(factor):
        return lambda image, rng: [1e9, factor * unit * (5 + rng.normal())]

    assert refusals(scaled(1), scaled(1.01)) == 1
    assert refusals(scaled(1), scaled(1 + 1e-6)) == 0


def test_noise_without_a_seed_passes_and_hides_no_large_change():
    own = np.random.default_rng(0)

    def noisy(shift, exact=0.5):
        return lambda image: [shift + own.normal(), exact]

    def counts(image):
        return [own.poisson(3), 1]

    assert refusals(noisy(0), noisy(0), 20) == refusals(counts, counts, 20) == 0
    assert refusals(noisy(0), noisy(30), 5) == 5
    assert refusals(noisy(0), noisy(0, exact=0.6)) == 1


def test_a_failed_solve_proves_nothing_and_says_so(caplog):
    assert refusals(lambda image: [1, 2], lambda image: None) == 0
    assert "could not be checked" in caplog.text
