"""Calibration: infer the process parameters behind measured properties, by SVI or by NUTS.

`psi` is integrated out, over a fixed set of draws. Sampled, it would add thousands of dimensions
for each specimen, across which the hard threshold makes the density jump, and NUTS would stall.
"""

from functools import partial

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from pyro.infer.autoguide import AutoMultivariateNormal, init_to_mean

import smo_pyro as smo

PRIOR_SCALE = 1.5  # of each entry of phi, around the process's start
DRAWS = 256  # keep this well above the number of specimens


def model(
    process: smo.Process,
    surrogate: smo.Predictor,
    measured: torch.Tensor,
    psi: torch.Tensor,
    error: torch.Tensor | float = 0.0,
) -> None:
    """`measured` (N, P) has a row a specimen, and `error` (P,) is the instrument's deviation."""
    phi = pyro.sample("phi", dist.Normal(process.initial_phi, PRIOR_SCALE).to_event(1))
    predicted = surrogate(process.microstructure(phi, psi))

    # One normal stands for the properties at phi. Its covariance adds up the scatter between
    # microstructures, the surrogate's doubt about each, and the instrument's error.
    means = predicted.mean.double()
    doubt = predicted.stddev.double().square().mean(0) + torch.as_tensor(error).double() ** 2
    covariance = torch.atleast_2d(means.T.cov()) + doubt.diag()
    with pyro.plate("specimens", len(measured)):
        pyro.sample("measured", dist.MultivariateNormal(means.mean(0), covariance), obs=measured)


def given(
    process: smo.Process, surrogate: smo.Predictor, measured: object, error: object = 0.0
) -> partial:
    """The model, bound to its data and to one set of draws."""
    table, errors = (torch.as_tensor(values, dtype=torch.float64) for values in (measured, error))
    psi = process.noise.sample((DRAWS,))
    size = surrogate(process.microstructure(process.initial_phi, psi[:1])).event_shape[0]
    if table.ndim != 2 or table.shape[1] != size or not table.isfinite().all():
        raise smo.InputError(f"give finite measurements in {size} columns, a row a specimen")
    return partial(model, process, surrogate, table, psi, errors)


def by_svi(calibration: partial, draws: int = 1000, steps: int = 400) -> torch.Tensor:
    """(draws, D) from a normal that is fitted to the posterior of phi."""
    with pyro.get_param_store().scope():
        guide = AutoMultivariateNormal(calibration, init_loc_fn=init_to_mean, init_scale=0.3)
        optimizer = pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.03 ** (1 / steps)})
        svi = SVI(calibration, guide, optimizer, Trace_ELBO())
        for _ in range(steps):
            svi.step()
        return Predictive(guide, num_samples=draws, parallel=True)()["phi"].reshape(draws, -1)


def by_nuts(calibration: partial, draws: int = 300, warmup: int = 150) -> torch.Tensor:
    """(draws, D) from one chain. Each leapfrog step predicts all draws, so keep D small."""
    kernel = NUTS(calibration, init_strategy=init_to_mean, max_tree_depth=4, target_accept_prob=0.6)
    chain = MCMC(kernel, draws, warmup, disable_progbar=True)
    chain.run()
    return chain.get_samples()["phi"]
