"""What the rest of the package asks of a process, and one Protocol for each optional ability."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.verdict import Verdict


@runtime_checkable
class Process(Protocol):
    """A differentiable map from parameters `phi` and noise `psi` to a microstructure.

    These members are optional, and are used where present:

    - `phases`: the number of phases (default 2).
    - `random_phi(n)`: (n, D) widely spread parameters, from torch's global generator.
    - `project(phi)`: the nearest allowed `phi`; applied after each M-step and to random starts.
    - `parameters(phi)`: the physical parameters, as a dict from name to value.
    - `settings` and `with_setting(phi, name, value)`: with `parameters`, for the report's window.
    - `spectrum(phi)`: the spectral density on a grid centred on wavenumber zero, for plots.
    - `caveat`: a sentence that is shown beside the score.
    - `verdict`: how it compares with a real material, from `fit`.
    """

    @property
    def initial_phi(self) -> Tensor:
        """(D,) float32: where the design starts, as a new tensor. `phi` is unconstrained."""

    @property
    def noise(self) -> TorchDistribution:
        """The distribution of `psi`, with event shape (Z,)."""

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """Phase numbers (..., *shape), as floats. Labels are solved on the rounded values.

        Args:
            phi: (..., D) parameters.
            psi: (..., Z) noise. The batch dimensions of the two broadcast.
        """


@runtime_checkable
class HasPhases(Protocol):
    """A process that says how many phases it makes."""

    @property
    def phases(self) -> int:
        """The number of phases."""


@runtime_checkable
class HasRandomPhi(Protocol):
    """A process that knows how to spread designs."""

    def random_phi(self, n: int, /) -> Tensor:
        """(n, D) widely spread parameters, from torch's global generator."""


@runtime_checkable
class HasProjection(Protocol):
    """A process that allows only some `phi`."""

    def project(self, phi: Tensor, /) -> Tensor:
        """phi (..., D) -> the nearest allowed one."""


@runtime_checkable
class HasParameters(Protocol):
    """A process whose `phi` stands for physical parameters."""

    def parameters(self, phi: Tensor, /) -> Mapping[str, Value]:
        """phi (D,) -> the parameters by name, in the user's units. Fixed ones may be listed too."""


@runtime_checkable
class HasSettings(HasParameters, Protocol):
    """A process whose named settings can be moved one at a time."""

    @property
    def settings(self) -> Mapping[str, Setting]:
        """The settings that a design may move, each a key of `parameters`. It may be empty."""

    def with_setting(self, phi: Tensor, name: str, value: Value, /) -> Tensor:
        """phi (D,) -> a new one whose setting `name` has `value`, in the user's units."""


@runtime_checkable
class HasSpectrum(Protocol):
    """A process with a spectral density to plot."""

    def spectrum(self, phi: Tensor, /) -> Tensor:
        """phi (D,) -> the spectral density on a grid centred on wavenumber zero."""


@runtime_checkable
class HasCaveat(Protocol):
    """A process whose scores must be read with care."""

    @property
    def caveat(self) -> str:
        """A sentence to show beside the score."""


def phase_count(process: object) -> int:
    """The number of phases that a process makes: two, unless it says otherwise."""
    return process.phases if isinstance(process, HasPhases) else 2


def verdict_of(process: object) -> Verdict | None:
    """What `fit` found of a process, if it made it."""
    verdict = getattr(process, "verdict", None)
    return verdict if isinstance(verdict, Verdict) else None
