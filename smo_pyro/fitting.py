"""`smo_pyro.fitting.fit` is a released spelling of `smo_pyro.fit`."""

from smo_pyro.api.fit import Fit, fit

__all__ = ["Fit", "fit"]
