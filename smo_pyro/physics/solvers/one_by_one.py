"""The batch interface of solvers that find the whole solution of one image at a time."""

from abc import ABC, abstractmethod

import numpy as np

from smo_pyro.physics.solvers.pixel import Pixel


class OneByOne(ABC):
    pixel: Pixel

    @abstractmethod
    def solve(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The tensor (loads, loads) and the fluctuations (loads, components, *nodes), if found.

        Nodes of a far face may be left out where they repeat those of the near face.
        """

    def entries(self, images: np.ndarray) -> np.ndarray:
        return self._solve_all(images, None)

    def entries_and_derivatives(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = self.pixel.loads * (self.pixel.loads + 1) // 2
        derivatives = np.full((len(images), entries, *images.shape[1:]), np.nan)
        return self._solve_all(images, derivatives), derivatives

    def _solve_all(self, images: np.ndarray, derivatives: np.ndarray | None) -> np.ndarray:
        upper = np.triu_indices(self.pixel.loads)
        entries = np.full((len(images), len(upper[0])), np.nan)
        for index, image in enumerate(images):
            if (solution := self.solve(image)) is None:
                continue
            tensor, fluctuations = solution
            entries[index] = tensor[upper]
            if derivatives is not None:
                derivatives[index] = self.pixel.derivatives(image, fluctuations)
        return entries
