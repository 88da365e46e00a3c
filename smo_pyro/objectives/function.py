"""Any Python function as the utility."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol, Self, runtime_checkable

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.objective import Objective, UtilityObjective
from smo_pyro.objectives.score import Score
from smo_pyro.support.errors import InputError
from smo_pyro.support.printing import name_of

FLOOR = 1e-300  # keeps the factor finite where the utility is zero
SMOOTHING = 0.1  # of a property's value
SMOOTHING_DRAWS = 64
BLUR_WIDTHS = (1, 2, 4, 8)  # standard deviations of the current properties
BLUR_DRAWS = 32
DECADES = range(-18, 13)  # in which a property may lie
REHEARSAL_DRAWS = 16
MIXES_ROWS = (
    "the utility of one draw depends on the other draws, as with a mean, a quantile or a "
    "standard deviation over rows; it must treat each row by itself. For a quantile or the "
    "scatter of a property, use an objective for risk (docs/objectives.md)"
)


class Utility(UtilityObjective):
    """A function from properties (..., P) to non-negative utilities (...). It needs no gradient.

    Args:
        function: It must treat each row by itself. It gets a copy of the properties on the CPU,
            in torch's default precision, or in double precision if only that works.
        names: The properties, in the order of the last dimension. By default, all of them.
    """

    def __init__(self, function: Callable[[Tensor], object], names: Sequence[str] | None = None):
        if not callable(function):
            raise InputError(f"a utility must be a function of the properties, not {function!r}")
        self.function = function
        self.names = None if names is None else tuple(names)

    def __repr__(self) -> str:
        return f"Utility({name_of(self.function)}, names={self.names})"

    def value(self, kappa: Tensor) -> Tensor:
        """(...): the exact utility, which scores use.

        Args:
            kappa: (..., P) properties.
        """
        result = self._called(kappa.detach())
        try:
            values = torch.as_tensor(result, dtype=torch.float64, device=kappa.device).detach()
        except (TypeError, ValueError):
            raise InputError(f"the utility must return numbers, not {result!r:.80}") from None
        if values.shape != kappa.shape[:-1]:
            raise InputError(
                f"the utility returned shape {tuple(values.shape)} for properties of shape "
                f"{tuple(kappa.shape)}; it must return {tuple(kappa.shape[:-1])}. "
                "Index a property as kappa[..., i], and reduce over the last dimension only"
            )
        if not values.isfinite().all():
            raise InputError("the utility returned nan or inf; it must be finite everywhere")
        if (values < 0).any():
            raise InputError(
                f"the utility returned a negative value ({values.min():.3g}); it must be zero "
                "or more. For a log-utility or a negated loss, return its exponential"
            )
        return values

    def _called(self, kappa: Tensor) -> object:
        """Weights that the function holds have one precision, whatever the properties' is."""
        try:
            return self.function(kappa.to("cpu", torch.get_default_dtype(), copy=True))
        except RuntimeError:
            return self.function(kappa.to("cpu", torch.float64, copy=True))

    def score(self, kappa: Tensor) -> Score:
        if self.mixes_rows(kappa):
            raise InputError(MIXES_ROWS)
        return super().score(kappa)

    def rehearse(self, size: int) -> None:
        """The properties' scale is not known yet, and a utility may be flat at most scales."""
        for decade in DECADES:
            mixes = False
            with suppress(Exception), warnings.catch_warnings(action="ignore"):  # out of its range
                mixes = self.mixes_rows(10.0 ** (decade + torch.rand(REHEARSAL_DRAWS, size)))
            if mixes:
                raise InputError(MIXES_ROWS)

    def mixes_rows(self, kappa: Tensor) -> bool:
        """Whether the utilities of (N, P) properties change when they are given in two parts."""
        if len(kappa) < 4:
            return False
        rows = kappa[kappa[:, 0].argsort()]
        with torch.random.fork_rng([]):
            whole, again = self.value(rows), self.value(rows)
            parts = torch.cat([self.value(part) for part in rows.chunk(2)])
        is_random = not torch.equal(whole, again)
        return not is_random and not torch.allclose(whole, parts, 1e-3, 1e-4 * float(whole.max()))

    def log_value(self, kappa: Tensor) -> Tensor:
        exact = self.value(kappa).clamp(min=FLOOR).log().to(kappa.dtype)
        if not kappa.requires_grad:
            return exact
        # A guide that moves kappa itself gets the slope of the smoothed utility.
        centre = kappa.detach()
        width = SMOOTHING * centre.abs().clamp(min=torch.finfo(kappa.dtype).tiny)
        noise = torch.randn(SMOOTHING_DRAWS, *kappa.shape, device=kappa.device)
        weights = self.log_value(centre + width * noise).softmax(0) - 1 / SMOOTHING_DRAWS
        slope = (weights[..., None] * noise).sum(0) / width
        return exact + (slope * (kappa - centre)).sum(-1)

    def tempered(self, prediction: TorchDistribution, ess: float) -> Self:
        """The utility blurred until enough predictions feel it. Its shape is unknown, so it
        cannot be widened like a box.
        """
        cloud = prediction.sample((BLUR_DRAWS,)).flatten(0, 1).cpu()
        noise = cloud.std(0) * torch.randn(BLUR_DRAWS // 2, cloud.shape[-1], device="cpu")
        tempered = self
        for width in BLUR_WIDTHS:
            if tempered.reached(cloud) and tempered.effective_share(prediction) >= ess:
                break
            offsets = width * torch.cat([noise, -noise])
            tempered = type(self)(partial(self._blurred, offsets), self.names)
        return tempered

    def _blurred(self, offsets: Tensor, kappa: Tensor) -> Tensor:
        return self.value(kappa[..., None, :] + offsets).mean(-1)


@runtime_checkable
class HasLogValue(Protocol):
    def log_value(self, kappa: Tensor) -> Tensor: ...


def _exponential(utility: HasLogValue, kappa: Tensor) -> Tensor:
    return torch.as_tensor(utility.log_value(kappa)).double().exp()


def as_objective(given: object) -> Objective:
    """An objective from an objective, a plain function, or any object with `log_value`."""
    if isinstance(given, Objective):
        return given
    if isinstance(given, HasLogValue):
        names = getattr(given, "names", None)
        return Utility(partial(_exponential, given), names)
    return Utility(given)  # type: ignore[arg-type]
