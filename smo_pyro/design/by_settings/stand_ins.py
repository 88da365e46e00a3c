"""What the model is given in place of a process that has no gradient."""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.process.function import FunctionProcess, scattered, space_of
from smo_pyro.process.protocol import HasProjection, HasRandomPhi, Process
from smo_pyro.support.errors import InputError

SPREAD_DRAWS = 64


class StandIn:
    """Its "microstructure" (..., 1, F) is the settings that would make one, each from 0 to 1.

    An emulator maps those to properties, so a model differentiates through both as it is.
    """

    def __init__(self, process: Process) -> None:
        self.process, self._spread = process, torch.ones(())
        if isinstance(process, HasRandomPhi):
            with torch.random.fork_rng([]):
                torch.manual_seed(0)
                self._spread = process.random_phi(SPREAD_DRAWS).std(0).clamp(min=1e-30)

    @property
    def initial_phi(self) -> Tensor:
        return self.process.initial_phi

    @property
    def noise(self) -> TorchDistribution:
        return self.process.noise

    def __getattr__(self, name: str) -> Any:
        """A model may use any other member of its process."""
        process = vars(self).get("process")
        if process is None or (name == "parameters" and isinstance(process, torch.nn.Module)):
            raise AttributeError(name)
        return getattr(process, name)

    def project(self, phi: Tensor) -> Tensor:
        if isinstance(self.process, FunctionProcess):
            # Put back on a constraint after each step, Adam would not slide along it.
            return space_of(self.process).within_ranges(phi)
        return self.process.project(phi) if isinstance(self.process, HasProjection) else phi

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        return self.features(phi, psi)[..., None, :]

    def features(self, phi: Tensor, psi: Tensor) -> Tensor:
        """(..., F)"""
        if isinstance(self.process, FunctionProcess):
            return space_of(self.process).features(scattered(self.process, phi, psi)).to(phi.device)
        standard = (phi - self.initial_phi.to(phi)) / self._spread.to(phi)
        return _broadcast(0.5 + torch.atan(0.7 * standard) / torch.pi, psi)


class Arguments(StandIn):
    """Its "microstructure" (..., 1, D + Z) is `phi` and `psi`, for the real call to come."""

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        return torch.cat([_broadcast(phi, psi), _broadcast(psi, phi)], -1)[..., None, :]


class Sealed(StandIn):
    """Refuses a model that does more with a microstructure than give it to the surrogate."""

    def microstructure(self, phi: Tensor, psi: Tensor, *more: object, **named: object) -> Tensor:
        if more or named or phi.shape[-1:] != self.initial_phi.shape:
            raise InputError("a process with no gradient must be called as (phi, psi)")
        return super().microstructure(phi, psi).as_subclass(SealedTensor)


class SealedTensor(Tensor):
    @classmethod
    def __torch_function__(
        cls, func: object, types: object, args: Sequence[object] = (), kwargs: object = None
    ) -> NoReturn:
        raise InputError(
            "the process has no gradient, so the model may only hand each microstructure to the "
            "surrogate, in a call of its own; change microstructures in the process, and measure "
            "them in the simulator (a phase's fraction is the property fraction_1)"
        )


def unsealed(microstructure: Tensor) -> Tensor:
    with torch._C.DisableTorchFunctionSubclass():
        return microstructure.as_subclass(Tensor)


def _broadcast(vector: Tensor, other: Tensor) -> Tensor:
    return vector.expand(*torch.broadcast_shapes(vector.shape[:-1], other.shape[:-1]), -1)
