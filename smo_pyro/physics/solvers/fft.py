"""The 3-D solver: FFT-preconditioned conjugate gradients, stopped by a bound on the error."""

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers.one_by_one import OneByOne
from smo_pyro.physics.solvers.pixel import pixel_of
from smo_pyro.physics.solvers.reference_medium import PeriodicMedium, WalledMedium
from smo_pyro.physics.solvers.voxels import VoxelKernel

TOLERANCE = 5e-7  # of entry (a, b), relative to the geometric mean of entries (a, a) and (b, b)
MAX_ITERATIONS = 10_000
SINGLE_PRECISION_CONTRAST = 2e3


class FftSolver(OneByOne):
    """Iterates in single precision where the contrast allows; always checks in double."""

    def __init__(self, problem: LinearProblem, shape: tuple[int, ...]) -> None:
        self.pixel = pixel_of(problem, 3)
        components, dofs = problem.components(3), len(self.pixel.affine_fields)
        # Scaled so that no unit of the user's reaches single precision.
        diagonal = np.diagonal(self.pixel.energy, axis1=1, axis2=2).max(axis=0)
        self._field_scale = diagonal[:dofs].reshape(8, components).max(axis=0) ** -0.5
        self._load_scale = diagonal[dofs:] ** -0.5
        scale = np.concatenate([np.tile(self._field_scale, 8), self._load_scale])
        energy = self.pixel.energy * np.outer(scale, scale)
        stiffness = energy[:, :dofs, :dofs]
        fields = self.pixel.affine_fields * self._load_scale / scale[:dofs, None]

        uniform = (stiffness / np.abs(stiffness).max(axis=(1, 2), keepdims=True)).mean(axis=0)
        self._softest = _smallest_ratios(stiffness, uniform)
        medium = PeriodicMedium if problem.boundary == "periodic" else WalledMedium
        self._exact = VoxelKernel(stiffness, fields, np.float64)
        kernels = [self._exact]
        if self._softest.min() * SINGLE_PRECISION_CONTRAST > 1:
            kernels.insert(0, VoxelKernel(stiffness, fields, np.float32))
        self._attempts = [(kernel, medium(uniform, shape, kernel)) for kernel in kernels]

    def solve(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        units = np.outer(self._load_scale, self._load_scale)
        voigt, softest = self.pixel.voigt_energy(image) * units, self._softest[image].min()
        weights, loads = self._exact.weights(image), range(len(voigt))
        fields = np.zeros((len(voigt), self._exact.components, *image.shape))
        tensor, imbalances = voigt.copy(), []
        pulls = [self._exact.forces(weights, fields[load], load) for load in loads]
        for load in loads:
            for kernel, medium in self._attempts:
                floor = 0.99 * medium.floor * softest
                fields[load], residual, bound, energy = _minimise(
                    kernel, medium, kernel.weights(image), pulls[load], voigt[load, load], floor
                )
                # The bound is for CG's running residual. Add what rounding has put between
                # that and the true one.
                imbalance = self._exact.forces(weights, fields[load], load)
                drift = (imbalance - residual).astype(kernel.dtype)
                slack = abs(kernel.dot(drift, medium.solve(drift))) / floor
                if (bound**0.5 + slack**0.5) ** 2 <= TOLERANCE * energy:
                    break
            else:
                return None
            imbalances.append(imbalance)
        # The full energy, whose error is of second order in that of the fields.
        for a, b in zip(*np.triu_indices(len(voigt)), strict=True):
            tensor[a, b] += self._exact.dot(pulls[b], fields[a])
            tensor[a, b] += self._exact.dot(fields[b], imbalances[a])
            tensor[b, a] = tensor[a, b]
        fields *= (self._field_scale / self._load_scale[:, None])[..., None, None, None]
        return tensor / units / image.size, fields


def _minimise(
    kernel: VoxelKernel,
    medium: PeriodicMedium | WalledMedium,
    weights: np.ndarray,
    pull: np.ndarray,
    energy: float,
    floor: float,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """CG from a zero fluctuation, which has the forces `pull` and the given energy.

    Returns the fluctuation, its forces, a bound on its excess energy, and its energy. The bound
    is Gauss-Radau quadrature, with `floor` below every eigenvalue of the preconditioned matrix.
    """
    residual: np.ndarray = pull.astype(kernel.dtype)
    field = np.zeros_like(residual)
    direction = medium.solve(residual)
    norm, radau = kernel.dot(residual, direction), 1 / floor
    for _ in range(MAX_ITERATIONS):
        if not radau * norm > 0.8 * TOLERANCE * energy > 0:
            break
        response = kernel.forces(weights, direction)
        step = norm / kernel.dot(direction, response)
        kernel.combine(-step, direction, 1.0, field)
        kernel.combine(-step, response, 1.0, residual)
        energy -= step * norm
        correction = medium.solve(residual)
        previous, norm = norm, kernel.dot(residual, correction)
        kernel.combine(1.0, correction, norm / previous, direction)
        gap = radau - step
        radau = gap / (floor * gap + norm / previous) if gap > 0 else 1 / floor
    return field, residual, abs(radau * norm), energy


def _smallest_ratios(stiffness: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each phase, the least ratio of its energy to the uniform material's."""
    values, vectors = np.linalg.eigh(uniform)
    straining = values > 1e-12 * values[-1]
    basis = vectors[:, straining] / np.sqrt(values[straining])
    ratios = np.linalg.eigvalsh(basis.T @ stiffness @ basis)
    return np.maximum(ratios[:, 0], 1e-14 * ratios[:, -1])
