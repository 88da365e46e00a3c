"""Holds a posterior against fresh solves: is the emulator right, and do they match the data?"""

from collections.abc import Iterator
from functools import partial

import torch
from scipy import stats
from torch import Tensor

from smo_pyro.calibration.emulator import Emulator
from smo_pyro.calibration.population import Population
from smo_pyro.calibration.problem import Problem
from smo_pyro.calibration.tails import Tails, drawn_in, with_light_tails
from smo_pyro.calibration.tracing import traced

SURPRISE = 0.002  # a check fails by chance about so often
LIKELY_CAUSE = 0.05
LEAST_RATIO = 1.5  # of two standard deviations, for their difference to matter


def misfits(
    problem: Problem, points: Tensor, predicted: Population, fresh: Tensor
) -> Iterator[str]:
    """How the measurements differ from warped solves (K, P) at draws of the posterior.

    The model makes tables like the measured one, with those solves in the emulator's place.
    """
    warp, names = problem.instrument.warp, problem.measurements.names
    solved = partial(_population_of, predicted, fresh)
    site = traced(problem.bound(Emulator(problem.unknowns, solved)), points).sites["measured"]
    measured = with_light_tails(warp(site["value"]))
    repeated = warp(site["fn"].sample()).where(measured.isfinite(), torch.nan)
    shifts = repeated.nanmean(-2) - measured.nanmean(-2)
    is_shifted = _is_far(shifts.mean(0), torch.atleast_2d(shifts.T.cov()))
    if is_shifted:
        seen = problem.measurements.values.nanmean(0)
        made = warp.inverse(fresh).mean(0)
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
        # Where the fit has failed already, less evidence is enough to name a likely cause.
        level = LIKELY_CAUSE if is_shifted else SURPRISE / 2
        if count > 2 and rarity < level and differs:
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


def _population_of(predicted: Population, fresh: Tensor, features: Tensor) -> Population:
    """That of the solves, at any features. What their settings add is no part of its scatter."""
    errors, ones = fresh - predicted.mean, torch.ones_like(features[..., 0])
    light = with_light_tails(errors)
    scatter = torch.atleast_2d(light.T.cov())
    scatter = scatter + (1e-6 * scatter.diagonal() + 1e-14).diag()
    epistemic = fresh.T.cov() / len(fresh) + predicted.epistemic.mean(0)
    return Population(
        predicted.warp,
        ones[..., None] * (predicted.mean + light).mean(0),
        ones[..., None, None] * epistemic,
        ones[..., None, None] * scatter,
        ones * (len(fresh) - 1),
        Tails.of(errors),
    )


def _is_far(shift: Tensor, covariance: Tensor) -> bool:
    distance = shift @ torch.linalg.solve(covariance, shift)
    return bool(distance > stats.chi2.isf(SURPRISE, len(shift)))


def _deviation(tables: Tensor) -> Tensor:
    return (tables - tables.nanmean(-2, keepdim=True)).square().nanmean(-2).sqrt()
