"""A problem on a DOLFINx mesh of unit pixels. Every solver's matrices come from here."""

import os
import sysconfig
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import ffcx.naming
import h5py  # noqa: F401  # it cannot be imported once dolfinx has loaded its own HDF5
import numpy as np
import ufl
from cffi import VerificationError

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.physics.solvers import forms
from smo_pyro.physics.solvers.bundled_mpi import import_mpi
from smo_pyro.physics.tensors import load_cases
from smo_pyro.support.compiled import load_or_build
from smo_pyro.support.errors import RunError

MPI = import_mpi()  # before dolfinx, which needs the MPI library that this loads

from dolfinx import fem, jit, mesh  # noqa: E402


class Grid:
    """The mesh, space and compiled form for images of one shape.

    Attributes:
        nodes: (nodes, ndim) position of each node in image order, in steps of 1 / degree.
        gradients: (loads, components, ndim) mean gradient of each load.
    """

    def __init__(self, problem: LinearProblem, shape: tuple[int, ...]) -> None:
        ndim = len(shape)
        create: Any = mesh.create_rectangle if ndim == 2 else mesh.create_box
        corners = [np.zeros(ndim), np.array(shape[::-1], dtype=float)]
        cell_type = mesh.CellType[forms.cell_name(problem, ndim)]
        domain = create(MPI.COMM_SELF, corners, list(shape[::-1]), cell_type)
        self.space = fem.functionspace(domain, forms.finite_element(problem, ndim))
        constants = fem.functionspace(domain, ("DG", 0))
        self._coefficients: dict[str, Any] = {
            name: fem.Function(constants) for name in problem.coefficients
        }
        self._bilinear = forms.bilinear_form(problem, self.space, self._coefficients)
        self.form = compile_form(self._bilinear)
        self.gradients = np.array(list(load_cases(problem, ndim).values()))

        # DOLFINx renumbers cells and nodes, so both are found by position.
        midpoints = constants.tabulate_dof_coordinates()[:, :ndim]
        self._pixel_of_cell = tuple(midpoints[:, ::-1].astype(int).T)
        points = self.space.tabulate_dof_coordinates()[:, :ndim]
        self.nodes = np.rint(points[:, ::-1] * problem.degree).astype(int)

    def set_image(self, image: np.ndarray, coefficients: Mapping[str, Sequence[float]]) -> None:
        phases = image[self._pixel_of_cell]
        for name, function in self._coefficients.items():
            function.x.array[:] = np.array(coefficients[name])[phases]

    def load_forces(self) -> np.ndarray:
        """The nodal forces (dofs, loads) of each load's linear field, in the current image."""
        gradient, form = self._load_form
        forces = []
        for load in self.gradients:
            gradient.value[:] = load.reshape(gradient.ufl_shape)
            forces.append(fem.assemble_vector(form).array.copy())
        return np.transpose(forces)

    @cached_property
    def _load_form(self) -> tuple[Any, Any]:
        domain, (_, trial) = self.space.mesh, self._bilinear.arguments()
        gradient = fem.Constant(domain, np.zeros((*trial.ufl_shape, domain.geometry.dim)))
        linear_field = ufl.dot(gradient, ufl.SpatialCoordinate(domain))
        return gradient, compile_form(ufl.replace(self._bilinear, {trial: linear_field}))


def compile_form(form: ufl.Form) -> Any:
    """`fem.form`, through a cache that is safe on a cluster and after a killed compilation."""

    def build(folder: Path) -> Any:
        try:
            return fem.form(form, jit_options={"cache_dir": folder})
        except VerificationError as error:
            raise RunError(
                f"DOLFINx could not compile a form ({error}). It needs a C compiler, Python's "
                f"headers and free space in {folder.parent}."
            ) from None

    def load(folder: Path) -> Any:
        # Without either file, FFCx would compile in place, or wait for another process to.
        if not (any(folder.glob("*.c")) and any(folder.glob("*.c.cached"))):
            raise FileNotFoundError(folder)
        return build(folder)

    recipe = (
        ffcx.naming.compute_signature([form], ""),
        ffcx.get_options(),
        jit.get_options({"cache_dir": ""}),
        sysconfig.get_config_vars("CFLAGS", "SOABI"),
        [os.environ.get(name) for name in ("CC", "CFLAGS")],
    )
    return load_or_build("form", recipe, load, build)
