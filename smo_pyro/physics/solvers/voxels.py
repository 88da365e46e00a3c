"""The matrix-free stiffness of a voxel image, through the kernel in voxels.c."""

from pathlib import Path

import numpy as np
import scipy.linalg

from smo_pyro.support.native import aligned_empty, call, load_kernel

NEGLIGIBLE = 1e-13


class VoxelKernel:
    """Fields are (components, nz, ny, nx) arrays of `dtype`, on a periodic grid of nodes.

    Args:
        stiffness: (phases, dofs, dofs) of one voxel, by node and then by component.
        affine_fields: (dofs, loads)
    """

    def __init__(self, stiffness: np.ndarray, affine_fields: np.ndarray, dtype: type) -> None:
        self.dtype, self.components = dtype, stiffness.shape[1] // 8
        by_component = np.arange(8 * self.components).reshape(8, -1).T.ravel()
        to_modes = np.empty(stiffness.shape[1:])
        to_modes[:, by_component] = np.kron(np.eye(self.components), scipy.linalg.hadamard(8))
        modal = (to_modes @ stiffness @ to_modes.T / 64).reshape(len(stiffness), -1)

        # A few phases span them all: one for conduction, at most two for isotropic elasticity.
        sizes = np.abs(modal).max(axis=1, keepdims=True)
        unit = modal / sizes
        pattern = np.abs(unit).max(axis=0) > NEGLIGIBLE
        triangle, order = scipy.linalg.qr(unit.T, mode="r", pivoting=True)
        terms = unit[order[: np.count_nonzero(np.abs(np.diag(triangle)) > NEGLIGIBLE)]]
        self._terms = terms.astype(dtype)
        self._weights = (np.linalg.lstsq(terms.T, unit.T)[0] * sizes.T).astype(dtype)
        self._means: np.ndarray = np.ascontiguousarray((to_modes @ affine_fields).T, dtype=dtype)
        self._no_mean = np.zeros_like(self._means[0])
        self._kernel = load_kernel(
            Path(__file__).with_name("voxels.c"),
            f"REAL={'float' if dtype is np.float32 else 'double'}",
            f"COMPONENTS={self.components}",
            f"TERMS={len(terms)}",
            f'PATTERN="{"".join(map(str, pattern.astype(int)))}"',
        )

    def weights(self, image: np.ndarray) -> np.ndarray:
        """The image's materials, as `forces` takes them."""
        return self._weights.take(image, axis=1)

    def forces(self, weights: np.ndarray, field: np.ndarray, load: int | None = None) -> np.ndarray:
        """The nodal forces of a fluctuation, with the linear field of `load` added if given."""
        mean = self._no_mean if load is None else self._means[load]
        out = aligned_empty(field.shape, self.dtype)
        call(self._kernel.apply, *field.shape[1:], self._terms, weights, mean, field, out)
        return out

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        out = np.empty(1)
        call(self._kernel.dot, a.size, a, b, out)
        return float(out[0])

    def combine(self, a: float, x: np.ndarray, b: float, y: np.ndarray) -> None:
        """y = a x + b y"""
        call(self._kernel.combine, x.size, a, x, b, y)

    def multiply(self, matrices: np.ndarray, field: np.ndarray) -> None:
        """Multiply a field (components, ...) in place by (components, components, ...)."""
        call(self._kernel.multiply, field[0].size, matrices, field)
