"""The preconditioner: the exact solution for a uniform material, by fast Fourier transforms."""

from itertools import product

import numpy as np
import scipy.fft

from smo_pyro.physics.solvers.voxels import VoxelKernel

AXES = (1, 2, 3)
CORNERS = np.array(list(product((0, 1), repeat=3)))


class PeriodicMedium:
    """`floor` times the preconditioner's energy is at most the energy of the uniform material."""

    floor = 1.0

    def __init__(self, stiffness: np.ndarray, shape: tuple[int, ...], kernel: VoxelKernel) -> None:
        symbol = _symbol(stiffness, _periodic_angles(shape))
        symbol[0, 0, 0] = np.eye(kernel.components)
        inverse = np.linalg.inv(symbol)
        inverse[0, 0, 0] = 0  # the mean is not an unknown
        self._inverse = _by_component(inverse, kernel).repeat(2, axis=-1)  # real, imaginary
        self._kernel = kernel

    def solve(self, forces: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.rfftn(forces, axes=AXES)
        self._kernel.multiply(self._inverse, spectrum.view(forces.dtype))
        return scipy.fft.irfftn(spectrum, forces.shape[1:], axes=AXES, overwrite_x=True)


class WalledMedium:
    """Nodes with an index of 0 are fixed, which on a periodic grid fixes all six faces.

    Sine transforms solve the part of the uniform material that mirroring leaves unchanged.
    """

    def __init__(self, stiffness: np.ndarray, shape: tuple[int, ...], kernel: VoxelKernel) -> None:
        sines = _symbol(stiffness, [np.pi * np.arange(1, n) / n for n in shape], even=True)
        self._inverse = _by_component(np.linalg.inv(sines), kernel)
        self._kernel = kernel
        whole, even = (
            _symbol(stiffness, _periodic_angles(shape), even).reshape(-1, *sines.shape[3:])[1:]
            for even in (False, True)
        )
        root = np.linalg.inv(np.linalg.cholesky(even))
        self.floor = float(np.linalg.eigvalsh(root @ whole @ root.mT).min(initial=1))

    def solve(self, forces: np.ndarray) -> np.ndarray:
        field = np.zeros_like(forces)
        if self._inverse.size:
            spectrum = scipy.fft.dstn(forces[:, 1:, 1:, 1:], type=1, axes=AXES)
            self._kernel.multiply(self._inverse, spectrum)
            field[:, 1:, 1:, 1:] = scipy.fft.idstn(spectrum, type=1, axes=AXES, overwrite_x=True)
        return field


def _periodic_angles(shape: tuple[int, ...]) -> list[np.ndarray]:
    nz, ny, nx = shape
    return [2 * np.pi * f for f in (np.fft.fftfreq(nz), np.fft.fftfreq(ny), np.fft.rfftfreq(nx))]


def _symbol(stiffness: np.ndarray, angles: list[np.ndarray], even: bool = False) -> np.ndarray:
    """The assembled stiffness for each wave, (*waves, components, components)."""
    components = len(stiffness) // 8
    blocks = stiffness.reshape(8, components, 8, components)
    stencil = np.zeros((3, 3, 3, components, components))
    for a, b in product(range(8), repeat=2):
        stencil[tuple(CORNERS[b] - CORNERS[a] + 1)] += blocks[a, :, b]
    waves = [np.exp(1j * np.outer(angle, (-1, 0, 1))) for angle in angles]
    factors = [wave.real for wave in waves] if even else waves
    # Real, because the energy depends on gradients alone.
    return np.einsum("zi,yj,xk,ijkcd->zyxcd", *factors, stencil, optimize=True).real


def _by_component(matrices: np.ndarray, kernel: VoxelKernel) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(matrices, (3, 4), (0, 1)), dtype=kernel.dtype)
