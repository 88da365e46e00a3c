"""A costly simulator: the 0.2 % offset yield strength of a two-phase composite, in MPa.

Small-strain J2 plasticity with linear isotropic hardening, in plane strain. The image is pulled
between two frictionless grips, and its other edges are free. plasticity.toml designs with it.
"""

from functools import cache

import basix.ufl
import h5py  # noqa: F401  # smo-pyro needs it, and it cannot be imported after dolfinx
import numpy as np
import ufl
from mpi4py import MPI  # before dolfinx, which needs the library that this loads
from scipy.linalg.lapack import dpbsv

# isort: split
from dolfinx import fem, mesh

# Young's modulus, yield stress and hardening modulus in MPa: an aluminium, then a steel.
PHASES = np.array([[70e3, 100.0, 1e3], [210e3, 500.0, 2e3]])
POISSON_RATIO = 0.3
OFFSET, STRAIN_STEP, MAX_STEPS = 0.002, 0.0005, 100
TOLERANCE, MAX_ITERATIONS = 1e-3, 25  # the norm of the forces left, over the stress on a pixel
JIT = {"timeout": 120}  # on a cold cache, processes wait for the one that compiles


def yield_strength(image: np.ndarray) -> dict[str, float] | None:
    """In tension along x and along y, for phase numbers [y, x]; None if a solve fails."""
    strengths = {}
    for name, turned in {"strength_x": image, "strength_y": image.T}.items():
        if (strength := specimen(*turned.shape).pull(turned)) is None:
            return None
        strengths[name] = strength
    return strengths


class Specimen:
    """One bilinear element a pixel, pulled along x. It serves every image of its shape."""

    def __init__(self, ny: int, nx: int) -> None:
        cell = mesh.CellType.quadrilateral
        grid = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (nx, ny)], (nx, ny), cell)
        space = fem.functionspace(grid, ("Lagrange", 1, (2,)))
        pixels = fem.functionspace(grid, ("DG", 0, (3,)))
        points = fem.functionspace(grid, basix.ufl.quadrature_element(cell.name, (4,), degree=2))
        self.u, self.material, self.history = map(fem.Function, (space, pixels, points))
        self.column, self.row = pixels.tabulate_dof_coordinates()[:, :2].astype(int).T  # midpoints

        young, yield_stress, hardening = self.material
        poisson = fem.Constant(grid, POISSON_RATIO)
        shear, bulk = young / (2 + 2 * poisson), young / (3 - 6 * poisson)
        xx, yy, xy, accumulated = self.history  # the plastic strain, which has no trace
        plastic = ufl.as_matrix([[xx, xy, 0], [xy, yy, 0], [0, 0, -xx - yy]])
        trial = 2 * shear * (deviator(self.u) - plastic)
        mises = ufl.sqrt(1.5 * ufl.inner(trial, trial) + 1e-20)  # differentiable at no load
        excess = mises - yield_stress - hardening * accumulated
        slip = ufl.max_value(excess, 0) / (3 * shear + hardening)  # the radial return
        flow = 1.5 * slip / mises * trial
        change = ufl.as_vector([flow[0, 0], flow[1, 1], flow[0, 1], slip])
        places = points.element.interpolation_points
        self.updated = fem.Expression(self.history + change, places, MPI.COMM_SELF, jit_options=JIT)

        v = ufl.TestFunction(space)
        # Pressure at one point avoids locking. In a single form, FFCx 0.11 mixes up the two rules.
        forces = [
            ufl.inner(trial - 2 * shear * flow, deviator(v)) * ufl.dx(degree=2),
            bulk * ufl.div(self.u) * ufl.div(v) * ufl.dx(degree=1),
        ]
        self.forces = fem.form(forces, jit_options=JIT)
        self.tangents = fem.form([ufl.derivative(part, self.u) for part in forces], jit_options=JIT)
        self.matrix = fem.create_matrix(self.tangents[0])

        x, y = space.tabulate_dof_coordinates()[:, :2].round().repeat(2, axis=0).T
        along = np.arange(x.size) % 2 == 0
        self.stretch, self.grip, self.height = x * along, along & (x == nx), ny
        held = np.where(along, x % nx == 0, x + y == 0)  # both grips, and one corner sideways
        # Numbered row by row, the tangent is a narrow band, which LAPACK factorises quickly.
        order = np.lexsort((x, y))
        self.free = order[~held[order]]
        number = np.full(x.size, -1)
        number[self.free] = np.arange(self.free.size)
        i, j = number[np.array(self.matrix.to_scipy().tocoo().coords)]
        self.lower = np.flatnonzero((i >= j) & (j >= 0))
        self.in_band = (i - j)[self.lower], j[self.lower]
        self.band = np.zeros((self.in_band[0].max() + 1, self.free.size), order="F")

    def pull(self, image: np.ndarray) -> float | None:
        """The stress at which the curve meets its elastic line, shifted by OFFSET."""
        self.material.x.array[:] = PHASES[image[self.row, self.column]].ravel()
        self.history.x.array[:] = 0
        u, tiny = self.u.x.array, 1e-7  # a strain at which nothing yields
        u[:] = tiny * self.stretch
        if (stress := self.equilibrate()) is None:
            return None
        modulus, increment = stress / tiny, u * STRAIN_STEP / tiny
        u[:], stresses, offsets = 0, [0.0], [0.0]
        for step in range(1, MAX_STEPS + 1):
            before = u.copy()
            u += increment  # moves the grip, and is Newton's first guess
            if (stress := self.equilibrate()) is None:
                return None
            stresses.append(stress)
            offsets.append(step * STRAIN_STEP - stress / modulus)
            if offsets[-1] >= OFFSET:
                return float(np.interp(OFFSET, offsets[-2:], stresses[-2:]))
            self.history.interpolate(self.updated)
            increment = u - before
        return None

    def equilibrate(self) -> float | None:
        """Newton's method with the grips held. Gives the mean stress on a grip."""
        for _ in range(MAX_ITERATIONS):
            forces = sum(fem.assemble_vector(part).array for part in self.forces)
            stress = forces[self.grip].sum() / self.height
            if np.linalg.norm(forces[self.free]) < TOLERANCE * stress:
                return float(stress)
            self.matrix.data[:] = self.band[:] = 0
            for part in self.tangents:
                fem.assemble_matrix(self.matrix, part)
            self.band[self.in_band] = self.matrix.data[self.lower]
            _, correction, failed = dpbsv(self.band, forces[self.free], lower=1, overwrite_ab=1)
            if failed:
                return None
            self.u.x.array[self.free] -= correction
        return None


@cache
def specimen(ny: int, nx: int) -> Specimen:
    """Built once a process, by the process that solves: a mesh cannot be pickled."""
    return Specimen(ny, nx)


def deviator(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Of the 3 x 3 strain, which has no part along z."""
    e = ufl.sym(ufl.grad(u))
    return ufl.dev(ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]]))
