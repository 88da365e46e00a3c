"""Holds a posterior against fresh solves: is the emulator right, and do they match the data?"""

from collections.abc import Iterator

import torch
from scipy import stats
from torch import Tensor

from smo_pyro.calibration.emulator import Emulator
from smo_pyro.calibration.population import Population
from smo_pyro.calibration.problem import Problem
from smo_pyro.calibration.tails import Tails, drawn_in, with_light_tails
from smo_pyro.calibration.tracing import traced

SURPRISE = 0.002  # a check fails by chance about so often
LEAST_RATIO = 1.5  # of two standard deviations, for their difference to matter


def misfits(problem: Problem, points: Tensor, fresh: Tensor) -> Iterator[str]:
    """How the measurements differ from warped solves (K, P) at draws of the posterior.

    The model makes tables like the measured one, with those solves in the emulator's place.
    """
    warp, names = problem.instrument.warp, problem.measurements.names
    made, tails = warp.inverse(fresh).mean(0), Tails.of(fresh - fresh.mean(0))
    fresh = with_light_tails(fresh)
    scatter = torch.atleast_2d(fresh.T.cov())
    scatter = scatter + (1e-6 * scatter.diagonal() + 1e-14).diag()

    def solved(features: Tensor) -> Population:
        ones = torch.ones_like(features[..., 0])
        mean, covariance = ones[..., None] * fresh.mean(0), ones[..., None, None] * scatter
        degrees = ones * (len(fresh) - 1)
        return Population(warp, mean, covariance / len(fresh), covariance, degrees, tails)

    site = traced(problem.bound(Emulator(problem.unknowns, solved)), points).sites["measured"]
    measured = with_light_tails(warp(site["value"]))
    repeated = warp(site["fn"].sample()).where(measured.isfinite(), torch.nan)
    shifts = repeated.nanmean(-2) - measured.nanmean(-2)
    is_shifted = _is_far(shifts.mean(0), torch.atleast_2d(shifts.T.cov()))
    if is_shifted:
        seen = problem.measurements.values.nanmean(0)
        listed = [
            f"{n} is {a:.4g} against {b:.4g}" for n, a, b in zip(names, seen, made, strict=True)
        ]
        yield f"on average, measured against solved, {', and '.join(listed)}"
    ratios = _deviation(measured) / _deviation(repeated)
    counts = problem.measurements.values.isfinite().sum(0)
    for name, ratio, count in zip(names, ratios.T, counts, strict=True):
        rarity = min((ratio > 1).double().mean(), (ratio < 1).double().mean())
        typical = float(ratio.median())
        # An inferred error grows to bridge a shift, and then exceeds the measured scatter.
        differs = typical > LEAST_RATIO or (typical < 1 / LEAST_RATIO and not is_shifted)
        if count > 2 and rarity < SURPRISE / 2 and differs:
            yield (
                f"the measured {name} scatters {typical:.2g} times as much as the solves and the "
                "instrument's error do"
            )


def emulator_is_off(predicted: Population, fresh: Tensor) -> bool:
    """Whether warped solves (K, P) lie further from their predictions than these allow."""
    variances = (predicted.epistemic + predicted.scatter).diagonal(dim1=-2, dim2=-1)
    errors, count = drawn_in(fresh - predicted.mean, variances.sqrt()), len(fresh)
    allowed = predicted.epistemic.mean(0) + predicted.scatter.mean(0) / count
    log_ratios = (errors.square() / variances).mean(0).log()
    noise = 2 * predicted.tails.heaviness * (1 / count + (1 / predicted.degrees).mean())
    is_noisier = (log_ratios / noise.sqrt()).max() > stats.norm.isf(SURPRISE / len(log_ratios))
    return bool(is_noisier) or _is_far(errors.mean(0), allowed)


def _is_far(shift: Tensor, covariance: Tensor) -> bool:
    distance = shift @ torch.linalg.solve(covariance, shift)
    return bool(distance > stats.chi2.isf(SURPRISE, len(shift)))


def _deviation(tables: Tensor) -> Tensor:
    return (tables - tables.nanmean(-2, keepdim=True)).square().nanmean(-2).sqrt()
