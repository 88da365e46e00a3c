"""A surrogate that is corrected near one design by the verification's solves."""

import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor

from smo_pyro.labels.record import Specimens
from smo_pyro.surrogate.protocol import Predictor, predictions

SOLVES_PER_TERM = 6


class Corrected:
    """Its errors are regressed on its own means and on the inputs, and what is left sets its
    deviations. So an effect of an input that it has missed does not pass for the image's.

    `solved` (N, P) are the properties of `specimens`.
    """

    def __init__(self, surrogate: Predictor, specimens: Specimens, solved: Tensor, chunk: int):
        self._surrogate = surrogate
        predicted = list(predictions(surrogate, specimens, chunk))
        mean = torch.cat([one.mean for one in predicted]).double()
        deviation = torch.cat([one.stddev for one in predicted]).double()
        inputs = {name: torch.from_numpy(column) for name, column in specimens.inputs.items()}
        columns = _columns(mean, inputs)
        self._low, self._high = columns.aminmax(dim=0)
        terms = self._terms(columns)
        self._slopes = torch.linalg.lstsq(terms, solved.double() - mean, driver="gelsd").solution
        left = (solved - mean - terms @ self._slopes).square().sum(0) / (
            len(terms) - terms.shape[1]
        )
        self._stretch = (left / deviation.square().mean(0)).sqrt().clamp(min=1e-6)

    @staticmethod
    def has_enough(specimens: Specimens, properties: int) -> bool:
        return len(specimens) >= SOLVES_PER_TERM * (1 + 2 * (properties + len(specimens.inputs)))

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        prediction = self._surrogate(microstructures, **inputs)
        mean = prediction.mean
        error = self._terms(_columns(mean.double(), inputs)) @ self._slopes
        deviation = self._stretch.to(mean) * prediction.stddev
        return Normal(mean + error.to(mean), deviation, validate_args=False).to_event(1)

    def _terms(self, columns: Tensor) -> Tensor:
        """A quadratic in each column, which stays level beyond what was solved."""
        shares = ((columns - self._low) / (self._high - self._low)).nan_to_num().clamp(0, 1)
        return torch.cat([torch.ones_like(shares[..., :1]), shares, shares.square()], -1)


def _columns(mean: Tensor, inputs: dict[str, Tensor]) -> Tensor:
    return torch.cat([mean, *(inputs[name].to(mean)[..., None] for name in sorted(inputs))], -1)
