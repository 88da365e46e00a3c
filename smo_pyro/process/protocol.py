"""What the rest of the package asks of a process."""

from typing import Protocol, runtime_checkable

from pyro.distributions import TorchDistribution
from torch import Tensor


@runtime_checkable
class Process(Protocol):
    """A differentiable map from parameters `phi` and noise `psi` to a microstructure.

    These members are optional, and are used where present:

    - `phases`: the number of phases (default 2).
    - `random_phi(n)`: (n, D) widely spread parameters, from torch's global generator.
    - `project(phi)`: the nearest allowed `phi`; applied after each M-step and to random starts.
    - `parameters(phi)`: the physical parameters, as a dict from name to float.
    - `spectrum(phi)`: the spectral density on a grid centred on wavenumber zero, for plots.
    """

    @property
    def initial_phi(self) -> Tensor:
        """(D,) float32: where the design starts. `phi` is unconstrained."""

    @property
    def noise(self) -> TorchDistribution:
        """The distribution of `psi`, with event shape (Z,)."""

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """phi (..., D) and psi (..., Z) -> (..., *shape) phase numbers as floats.

        Batch dimensions broadcast. Labels are solved on the rounded values.
        """
