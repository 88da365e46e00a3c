"""The energy matrix of one pixel in each phase, assembled by DOLFINx."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers.grid import Grid, fem

ROUNDING = 1e-13


@dataclass(frozen=True)
class Pixel:
    """Unknowns are ordered by node, row-major, then by component; the loads come last.

    Attributes:
        nodes: (nodes, ndim) positions in image order, in steps of 1 / degree.
        affine_fields: (dofs, loads)
        energy: (phases, dofs + loads, dofs + loads)
    """

    nodes: np.ndarray
    affine_fields: np.ndarray
    energy: np.ndarray

    @property
    def loads(self) -> int:
        return self.affine_fields.shape[1]

    def voigt_energy(self, image: np.ndarray) -> np.ndarray:
        """The image's energy (loads, loads) with no fluctuation."""
        counts = np.bincount(image.ravel(), minlength=len(self.energy))
        return (counts[:, None, None] * self.energy[:, -self.loads :, -self.loads :]).sum(axis=0)

    @property
    def slopes(self) -> np.ndarray:
        """d energy / d phase number: towards the next phase, and backwards for the last."""
        steps = np.diff(self.energy, axis=0)
        return np.concatenate([steps, steps[-1:]])

    def derivatives(self, image: np.ndarray, fluctuations: np.ndarray) -> np.ndarray:
        """d entry / d pixel (E, *shape), from the solution (loads, components, *all nodes)."""
        degree, slopes, upper = self.nodes.max(), self.slopes, np.triu_indices(self.loads)
        by_node = np.moveaxis(fluctuations, (0, 1), (-2, -1))
        result = np.empty((len(upper[0]), image.size))
        for phase in np.unique(image):
            pixels = np.flatnonzero(image == phase)
            for chunk in np.array_split(pixels, 1 + len(pixels) // 1024):
                corners = degree * np.array(np.unravel_index(chunk, image.shape))
                local = by_node[tuple(corners[:, :, None] + self.nodes.T[:, None])]
                state = np.concatenate(
                    [
                        local.transpose(0, 2, 1, 3).reshape(len(chunk), self.loads, -1),
                        np.tile(np.eye(self.loads), (len(chunk), 1, 1)),
                    ],
                    axis=2,
                )
                forces = (state.reshape(-1, state.shape[2]) @ slopes[phase]).reshape(state.shape)
                result[:, chunk] = (forces @ state.mT)[:, *upper].T
        return result.reshape(-1, *image.shape) / image.size


@lru_cache(maxsize=32)
def pixel_of(problem: LinearProblem, ndim: int) -> Pixel:
    grid = Grid(problem, (1,) * ndim)
    components = problem.components(ndim)
    order = np.lexsort(grid.nodes.T[::-1])
    dofs = (order[:, None] * components + np.arange(components)).ravel()
    centred = grid.nodes[order, ::-1] / problem.degree - 0.5
    fields = np.einsum("lcd,nd->ncl", grid.gradients, centred).reshape(len(dofs), -1)
    with_loads = np.hstack([np.eye(len(dofs)), fields])
    energy = []
    for phase in range(problem.phases):
        grid.set_image(np.full((1,) * ndim, phase))
        stiffness = fem.assemble_matrix(grid.form).to_dense()[np.ix_(dofs, dofs)]
        if flaw := _flaw(stiffness, fields, components):
            raise InputError(f"In phase {phase}, the form of problem {problem.symbol!r} {flaw}.")
        matrix = with_loads.T @ stiffness @ with_loads
        energy.append((matrix + matrix.T) / 2)
    return Pixel(grid.nodes[order], fields, np.array(energy))


def _flaw(stiffness: np.ndarray, fields: np.ndarray, components: int) -> str | None:
    """What keeps a pixel's matrix (dofs, dofs) from having an effective tensor, if anything."""
    indefinite = "is not positive definite; check its coefficients, and give pores a small one"
    if not np.isfinite(stiffness).all():
        return "is not finite; check its coefficients"
    if (np.diag(stiffness) <= 0).any():
        return indefinite
    scale = np.sqrt(np.diag(stiffness))  # coupled fields may have very different units
    unit = stiffness / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > ROUNDING:
        return "is not symmetric; swapping u and v must leave it the same"
    constants = np.tile(np.eye(components), (len(unit) // components, 1)) * scale[:, None]
    if np.abs(unit @ (constants / constants.max(axis=0))).max() > ROUNDING:
        return "gives energy to a constant field; it may depend on gradients only"
    loads = fields * scale[:, None]
    loads /= np.linalg.norm(loads, axis=0)
    if (
        np.linalg.eigvalsh(unit)[0] < -ROUNDING
        or np.linalg.eigvalsh(loads.T @ unit @ loads)[0] <= 0
    ):
        return indefinite
    return None
