"""The energy matrix of one pixel in each phase. DOLFINx assembles the finite elements."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes, without_moduli
from smo_pyro.physics.solvers.grid import Grid, fem
from smo_pyro.support.compiled import DOLFINX_LOCK
from smo_pyro.support.errors import InputError

ROUNDING = 1e-13


@dataclass(frozen=True)
class Pixel:
    """Unknowns are ordered by node, row-major, then by component; the loads come last.

    Attributes:
        nodes: (nodes, ndim) positions in image order, in steps of 1 / degree.
        affine_fields: (dofs, loads)
        energy: (phases, dofs + loads, dofs + loads)
        slopes: d energy / d phase number: towards the next phase, and backwards for the last.
    """

    nodes: np.ndarray
    affine_fields: np.ndarray
    energy: np.ndarray
    slopes: np.ndarray

    @property
    def loads(self) -> int:
        return self.affine_fields.shape[1]

    def voigt_energy(self, image: np.ndarray) -> np.ndarray:
        """The image's energy (loads, loads) with no fluctuation."""
        counts = np.bincount(image.ravel(), minlength=len(self.energy))
        return (counts[:, None, None] * self.energy[:, -self.loads :, -self.loads :]).sum(axis=0)

    def derivatives(self, image: np.ndarray, fluctuations: np.ndarray) -> np.ndarray:
        """d entry / d pixel (E, *shape), from the solution (loads, components, *nodes).

        Nodes beyond the solution's far faces repeat those of the near faces.
        """
        degree, slopes, upper = self.nodes.max(), self.slopes, np.triu_indices(self.loads)
        by_node = np.moveaxis(fluctuations, (0, 1), (-2, -1))
        periods = np.reshape(fluctuations.shape[2:], (-1, 1, 1))
        result = np.empty((len(upper[0]), image.size))
        for phase in np.unique(image):
            pixels = np.flatnonzero(image == phase)
            for chunk in np.array_split(pixels, 1 + len(pixels) // 1024):
                corners = degree * np.array(np.unravel_index(chunk, image.shape))
                local = by_node[tuple((corners[:, :, None] + self.nodes.T[:, None]) % periods)]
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


def pixel_of(problem: LinearProblem, ndim: int) -> Pixel:
    with DOLFINX_LOCK:
        element = _finite_volume if problem.element == "fv" else _finite_element
        nodes, fields, stiffnesses = element(problem, ndim)
    with_loads = np.hstack([np.eye(len(fields)), fields])
    matrices = [with_loads.T @ stiffness @ with_loads for stiffness in stiffnesses]
    energy = np.array([(matrix + matrix.T) / 2 for matrix in matrices])
    return Pixel(nodes, fields, energy, phase_slopes(energy))


def phase_slopes(values: np.ndarray) -> np.ndarray:
    """The step from each phase's value to the next one's. The last step is repeated."""
    steps = np.diff(values, axis=0)
    return np.concatenate([steps, steps[-1:]])


def joined(pixels: Sequence[Pixel]) -> Pixel:
    """One pixel with the phases of all these, in turn."""
    energy = np.concatenate([pixel.energy for pixel in pixels])
    slopes = np.concatenate([pixel.slopes for pixel in pixels])
    return Pixel(pixels[0].nodes, pixels[0].affine_fields, energy, slopes)


type Element = tuple[np.ndarray, np.ndarray, list[np.ndarray]]  # nodes, affine fields, stiffnesses


def _finite_element(problem: LinearProblem, ndim: int) -> Element:
    grid = _one_pixel_grid(without_moduli(problem), ndim)
    components = problem.components(ndim)
    order = np.lexsort(grid.nodes.T[::-1])
    dofs = (order[:, None] * components + np.arange(components)).ravel()
    centred = grid.nodes[order, ::-1] / problem.degree - 0.5
    fields = np.einsum("lcd,nd->ncl", grid.gradients, centred).reshape(len(dofs), -1)
    stiffnesses = []
    for phase in range(problem.phases):
        grid.set_image(np.full((1,) * ndim, phase), problem.coefficients)
        stiffness = fem.assemble_matrix(grid.form).to_dense()[np.ix_(dofs, dofs)]
        if flaw := _flaw(stiffness, fields, components):
            raise InputError(f"In phase {phase}, the form of problem {problem.symbol!r} {flaw}.")
        stiffnesses.append(stiffness)
    return grid.nodes[order], fields, stiffnesses


@lru_cache(maxsize=32)
def _one_pixel_grid(problem: LinearProblem, ndim: int) -> Grid:
    return Grid(problem, (1,) * ndim)


def _finite_volume(problem: LinearProblem, ndim: int) -> Element:
    """A square's centre is tied to the middle of each side, and then eliminated.

    Two neighbours are so joined by the harmonic mean of their conductivities.
    """
    nodes = np.array([[0, 1], [1, 0], [1, 2], [2, 1]])
    fields = (nodes[:, ::-1] / 2 - 0.5)[:, loaded_axes(problem, ndim)]
    return nodes, fields, [2 * k * (np.eye(4) - 0.25) for k in problem.coefficients["k"]]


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
