"""95 % intervals from independent draws. They are made to hold for few and skewed draws too."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats

type Interval = tuple[float, float]

MISS = 0.025  # on each side
Z95 = float(stats.norm.ppf(1 - MISS))
FEWEST_EXCESSES = 8  # a tail's spread is measured on at least so many draws
MOST_EXCESSES = 128  # beyond, a multiplier is extrapolated towards the normal one
REPLICATES = 4000
# The upper tails on which multipliers are found, as the value that a share `u` of draws exceeds.
# They run from one that ends abruptly to a log-normal one.
TAILS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    lambda u: -u,
    lambda u: -np.exp(0.75 * special.ndtri(u)),
    lambda u: -special.ndtri(u),
    lambda u: np.exp(-0.75 * special.ndtri(u)),
)


def bounded_mean_interval(values: np.ndarray, ceiling: float) -> Interval:
    """For the mean of values from 0 to `ceiling`.

    Each end is that of a Bayesian bootstrap with one more draw, which lies at the limit (Gaffke,
    2005). For zeros and ones this is Clopper and Pearson's exact interval.
    """
    low = _bootstrap_quantile(np.append(values, 0.0), MISS)
    high = _bootstrap_quantile(np.append(values, ceiling), 1 - MISS)
    mean = float(values.mean())
    return min(low, mean), max(high, mean)


def likely_ceiling(values: np.ndarray) -> float:
    """A limit for values that have none. The fewer they are, the further beyond the largest."""
    largest, spread = float(values.max()), float(np.ptp(values))
    if np.isin(values, (0, 1)).all():
        return 1.0
    return largest + spread * (1 + 16 / len(values) + 128 / len(values) ** 2)


def mean_margin(values: np.ndarray) -> float:
    """Half the width of the interval for the mean of values that may be skewed either way."""
    return max(_multipliers(len(values), 1.0, "mean")) * float(_error(np.sort(values)[::-1], 1.0))


def upper_mean_interval(values: np.ndarray, share: float) -> Interval:
    """For the mean of the highest `share` of the distribution."""
    return _studentised(values, share, "mean")


def upper_quantile_interval(values: np.ndarray, share: float) -> Interval:
    """For the value that a `share` of the distribution exceeds.

    An end is a draw of the right rank, which holds for any distribution. Where the draws are too
    few for that, it is extrapolated.
    """
    falling, exceeding = np.sort(values)[::-1], stats.binom(len(values), share)
    fewest, most = int(exceeding.ppf(MISS)), int(exceeding.ppf(1 - MISS))
    if fewest > 0:
        high = falling[fewest - 1]
    else:
        high = max(_studentised(values, share, "quantile")[1], falling[0])
    if most < len(values):
        low = falling[most]
    else:
        low = min(-_studentised(-values, 1 - share, "quantile")[1], falling[-1])
    estimate = np.quantile(values, 1 - share)
    return float(min(low, estimate)), float(max(high, estimate))


def _bootstrap_quantile(values: np.ndarray, level: float) -> float:
    """Of the mean under flat Dirichlet weights, from the beta distribution with its moments."""
    least, extent = float(values.min()), float(np.ptp(values))
    if not extent:
        return least
    shares = (values - least) / extent
    mean, variance = shares.mean(), shares.var() / (len(values) + 1)
    size = mean * (1 - mean) / variance - 1
    return least + extent * float(stats.beta.ppf(level, mean * size, (1 - mean) * size))


def _studentised(values: np.ndarray, share: float, statistic: str) -> Interval:
    count = len(values)
    top = np.sort(values)[::-1][: _excesses(count, share) + 1]
    estimate = float(_estimate(top, share, statistic, count))
    error = float(_error(top, share, count))
    down, up = _multipliers(count, share, statistic)
    return estimate - max(down, 0) * error, estimate + max(up, 0) * error


def _excesses(count: int, share: float) -> int:
    return min(count - 1, max(math.ceil(share * count) + 1, FEWEST_EXCESSES))


def _estimate(top: np.ndarray, share: float, statistic: str, count: int) -> np.ndarray:
    """`top` (..., K) are the highest of `count` draws, in falling order."""
    ranks = np.arange(top.shape[-1])
    if statistic == "quantile":
        weights = (1 - np.abs(share * (count - 1) - ranks)).clip(0, 1)
    else:
        weights = (share * count - ranks).clip(0, 1)
    return top @ weights / weights.sum()


def _error(top: np.ndarray, share: float, count: int | None = None) -> np.ndarray:
    """The standard error of a tail's mean, from the excesses over the last of `top`."""
    count = count or top.shape[-1]
    excess = top - top[..., -1:]
    variance = (excess**2).sum(-1) / count - (excess.sum(-1) / count) ** 2
    return np.sqrt(variance.clip(min=0) / (count - 1)) / share


@functools.lru_cache(256)
def _multipliers(count: int, share: float, statistic: str) -> Interval:
    """How many standard errors the truth may lie below and above the estimate.

    Neither depends on the draws' origin or unit, so they can be simulated. Each is the largest
    that any of the `TAILS` needs.
    """
    if share * count > MOST_EXCESSES + 1:
        fewer = math.ceil(MOST_EXCESSES / share)
        down, up = _multipliers(fewer, share, statistic)
        fading = math.sqrt(fewer / count)
        return Z95 + fading * (down - Z95), Z95 + fading * (up - Z95)
    rng, size = np.random.default_rng(0), _excesses(count, share) + 1
    # The smallest of many uniform numbers are sums of exponential ones.
    sums = rng.exponential(size=(REPLICATES, size)).cumsum(1)
    uniform = sums / (sums[:, -1:] + rng.gamma(count + 1 - size, size=(REPLICATES, 1)))
    steps = (np.arange(4096) + 0.5) / 4096
    ends = []
    for tail in TAILS:
        if statistic == "quantile":
            truth = tail(np.array(share))
        else:  # the integral's points crowd where the tail is steep
            truth = np.average(tail(share * steps**2), weights=steps)
        top = tail(uniform)
        misses = (truth - _estimate(top, share, statistic, count)) / _error(top, share, count)
        ends.append(np.quantile(misses, [MISS, 1 - MISS]))
    return -float(np.min(ends)), float(np.max(ends))
