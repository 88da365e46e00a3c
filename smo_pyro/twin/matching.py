"""The spectral process whose phases have the autocovariances of images."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from smo_pyro.process import spectral_field
from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.options.checks import AUTO
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.twin.covariance_curves import autocovariances, covariance_curves
from smo_pyro.twin.statistics import UNLIKE_CONTACTS, skipping_contacts, unlike_shapes

GOOD_MISFIT = 0.06
_WAVENUMBERS = math.pi / 1.35 ** np.arange(12)  # radians per pixel, from the Nyquist limit down
_LEAST_WEIGHT = 1e-3  # of the mean weight: keeps unused bumps within reach of a later design
_SAMPLES = 8


class Match(NamedTuple):
    """A fitted process, its largest error, and how its samples differ from the images."""

    options: SpectralOptions
    misfit: float
    faults: list[str]
    contact_error: float


class QuietProcess(SpectralProcess):
    """Only the process that is chosen in the end should warn of fine waves."""

    def __post_init__(self) -> None:
        SpectralOptions.__post_init__(self)


def best_match(given: SpectralOptions, targets: np.ndarray, crops: Sequence[np.ndarray]) -> Match:
    """Nested phases if they match, or else the best choice of an independent phase.

    given: the shape, fractions, `tilted` and `min_feature`, with a `unit_length` of 1.
    targets: (phases, *lags), from `autocovariance`. crops: of the images, of that shape.
    """
    nested = _match(given, targets, crops)
    if given.phases == 2 or (
        nested.misfit <= GOOD_MISFIT and nested.contact_error <= UNLIKE_CONTACTS
    ):
        return nested
    choices = [replace(given, independent_phase=phase) for phase in range(given.phases)]
    matches = [nested, *(_match(choice, targets, crops) for choice in choices)]
    return min(matches, key=lambda match: (max(match.misfit, GOOD_MISFIT), match.contact_error))


def _match(given: SpectralOptions, targets: np.ndarray, crops: Sequence[np.ndarray]) -> Match:
    basis = 14 if len(given.shape) == 2 else 6
    fits = []
    for wavenumber in dict.fromkeys(_WAVENUMBERS.clip(max=given.wavenumber_limit).tolist()):
        # As few modes as these lags need, so the shape is not yet that of the images.
        side = max(targets.shape[-1], math.ceil(math.pi / given.wavenumber_limit) + 1)
        options = replace(
            given,
            shape=(side,) * len(given.shape),
            max_wavenumber=round(wavenumber, 3),
            modes=AUTO,
            basis=basis,
            bandwidth=round(0.6 * wavenumber / (basis - 1), 5),
        )
        fits.append(_fit_phi(options, torch.tensor(targets)))
        if fits[-1][0] > 1.5 * min(loss for loss, _, _ in fits):
            break  # the range has become too short for the finest features
    _, misfit, best = min(fits, key=lambda fit: fit[0])
    best = replace(best, shape=given.shape, modes=AUTO)
    process, generator = QuietProcess(**asdict(best)), torch.Generator().manual_seed(0)
    noise = torch.randn(_SAMPLES, process.psi_size, generator=generator)
    samples = [process.microstructure(process.initial_phi, psi).numpy() for psi in noise]
    if crops[0].ndim < len(given.shape):  # they are sections
        samples = [sample[len(sample) // 2] for sample in samples]
    contact_error = abs(skipping_contacts(crops) - skipping_contacts(samples))
    return Match(best, misfit, unlike_shapes(crops, samples, best.phases), contact_error)


def _phase_covariances(options: SpectralOptions) -> Callable[[Tensor], Tensor]:
    """From the fields' correlations (fields, *lags) to the phases' autocovariances."""
    shares, top = options.fraction_limits[0], options.independent_phase
    if top is None:
        curves = covariance_curves(shares)
        return lambda correlations: autocovariances(curves, correlations[0])
    showing = 1 - shares[top]
    nested = [share / showing for phase, share in enumerate(shares) if phase != top]
    under, over = covariance_curves(nested), covariance_curves([showing, shares[top]])
    q = torch.tensor(nested).view(-1, *[1] * len(options.shape))

    def covariances(correlations: Tensor) -> Tensor:
        cover = autocovariances(over, correlations[1])[:1]
        # The fields are independent, so the chances that two pixels both show a phase multiply.
        both = (showing + shares[top] * cover) * (
            q + (1 - q) * autocovariances(under, correlations[0])
        )
        others = (both - showing * q) / (1 - showing * q)
        return torch.cat([others[:top], cover, others[top:]])

    return covariances


def _fit_phi(options: SpectralOptions, wanted: Tensor) -> tuple[float, float, SpectralOptions]:
    """The loss, the largest error and the options at the best phi."""
    max_lag, ndim = wanted.shape[-1] // 2, len(options.shape)
    axes = torch.meshgrid(*[torch.arange(-max_lag, max_lag + 1.0)] * ndim, indexing="ij")
    distance = torch.stack(axes).norm(dim=0)
    # Each distance counts alike, however many lags share it.
    weights = (distance > 0) / distance.clamp_min(1) ** (ndim - 1)
    weights = weights / weights.sum()
    covariances = _phase_covariances(options)
    distinct = 1 if options.phases == 2 else options.phases  # two have the same autocovariance

    def errors(logits: Tensor) -> Tensor:
        return (covariances(spectral_field.correlation(options, logits, max_lag)) - wanted)[
            :distinct
        ]

    def logits_of(roots: Tensor) -> Tensor:
        """Weights are fitted as squares, which cannot saturate as a softmax does."""
        squares = roots.view(options.fields, -1) ** 2
        return (squares / squares.mean(-1, keepdim=True) + _LEAST_WEIGHT).log()

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        roots = torch.tensor(values, requires_grad=True)
        squares = errors(logits_of(roots)) ** 2
        # The fourth power holds down the worst lag.
        penalties = squares + (squares / 0.02) ** 2
        if options.fields == 2:  # the phases' errors can be traded, so the worst counts for more
            penalties = penalties + (squares / 0.006) ** 4
        loss = (weights * penalties).sum().log()
        return loss.item(), torch.autograd.grad(loss, roots)[0].numpy()

    with torch.enable_grad():
        found = optimize.minimize(
            loss_and_gradient,
            np.ones(options.phi_size),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 100, "ftol": 1e-5},
        )
    phi = logits_of(torch.tensor(found.x)).numpy().round(2)
    misfit = errors(torch.tensor(phi)).abs().max().item()
    return math.exp(found.fun), misfit, replace(options, phi=tuple(phi.ravel()))
