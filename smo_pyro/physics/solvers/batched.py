"""The direct solver for many small images: each SIMD lane condenses a whole image."""

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers.dissection import dissect
from smo_pyro.physics.solvers.lanes import LaneCondenser
from smo_pyro.physics.solvers.pixel import Pixel


class BatchedSolver:
    def __init__(self, problem: LinearProblem, shape: tuple[int, ...], pixel: Pixel) -> None:
        self._root = dissect(problem, shape, pixel)
        self._condenser = LaneCondenser(self._root, pixel, {})

    def entries(self, images: np.ndarray) -> np.ndarray:
        return self._mean(self._condenser.condense(images, self._origins(images)))

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loads = np.broadcast_to(np.eye(self._root.kept), (len(images), *[self._root.kept] * 2))
        energy, derivatives = self._condenser.differentiate(images, self._origins(images), loads)
        derivatives /= self._root.area
        return self._mean(energy), derivatives

    def _origins(self, images: np.ndarray) -> np.ndarray:
        return self._root.area * np.arange(len(images))

    def _mean(self, energy: np.ndarray) -> np.ndarray:
        return energy[:, *np.triu_indices(self._root.kept)] / self._root.area
