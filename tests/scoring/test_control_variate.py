import numpy as np
import pytest
import torch
from scipy import stats

import smo_pyro as smo
from smo_pyro.scoring.control_variate import controlled_score

BOX = smo.Box({"a": (9.5, 11.0)})
EXACT = stats.norm.cdf(1) - stats.norm.cdf(-0.5)


def scores(cheap_of, repeats=60):
    rng, found = np.random.default_rng(0), []
    for _ in range(repeats):
        values = 10 + rng.normal(size=(48 + 512, 1))
        cheap, kappa = cheap_of(values, rng), torch.from_numpy(values[:48]).float()
        plain = BOX.score(kappa)
        both = plain, controlled_score(BOX, plain, kappa, cheap[:48], cheap[48:])
        found.append([[score.value, score.low, score.high] for score in both])
    return np.array(found).transpose(1, 2, 0)


def related(values, rng):
    return 1e-15 * values**2 * (1 + 0.02 * rng.normal(size=values.shape))


def unrelated(values, rng):
    return rng.normal(size=(len(values), 2))


def often_failing(values, rng):
    return np.where(values > 10.5, np.nan, related(values, rng))


@pytest.mark.parametrize(
    ("cheap_of", "widest"), [(related, 0.65), (unrelated, 1.2), (often_failing, 1.2)]
)
def test_it_has_no_bias_and_its_interval_holds(cheap_of, widest):
    plain, (values, lows, highs) = scores(cheap_of)
    assert abs(values.mean() - EXACT) < 3 * stats.sem(values)
    assert ((lows < EXACT) & (highs > EXACT)).mean() > 0.88
    assert (highs - lows).mean() < widest * (plain[2] - plain[1]).mean()


def test_a_few_hits_in_a_row_prove_no_more_with_cheap_solves_than_without():
    rng = np.random.default_rng(0)
    kappa = torch.from_numpy(10 + 0.01 * rng.normal(size=(16, 1))).float()
    plain = BOX.score(kappa)
    controlled = controlled_score(BOX, plain, kappa, *np.split(rng.normal(size=(80, 1)), [16]))
    assert (controlled.value, controlled.low) == pytest.approx((1, plain.low), abs=1e-3)
