"""Heat conduction and linear elasticity, as UFL forms with checked material constants."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from smo_pyro.physics import tensors
from smo_pyro.physics.linear_problem import (
    AXES,
    BOUNDARIES,
    ELEMENTS,
    BuiltInProblem,
    LinearProblem,
    choice,
    has_empty_pores,
    per_phase,
    set_fields,
)
from smo_pyro.support.errors import InputError

__all__ = ["Elastic", "LinearProblem", "Thermal"]

MAX_CONTRAST = 1e12  # beyond it, rounding in the stiff phase hides the soft one
MODULUS_RANGE = (1e-100, 1e100)  # products of two moduli must not overflow
PORE_RATIO = 1e-9


def conduction(u: Any, v: Any, k: Any) -> Any:
    from ufl import grad, inner

    return k * inner(grad(u), grad(v))


def elasticity(u: Any, v: Any, lame: Any, shear: Any) -> Any:
    from ufl import div, grad, inner, sym

    return lame * div(u) * div(v) + 2 * shear * inner(sym(grad(u)), sym(grad(v)))


class _BuiltIn(ABC):
    @abstractmethod
    def _linear(self, ndim: int) -> BuiltInProblem: ...

    @abstractmethod
    def _phase_tensors(self, ndim: int) -> np.ndarray:
        """(phases, loads, loads), with the loads of all directions"""

    def _entry_bounds(self, ndim: int, fractions: np.ndarray) -> list[tuple[float, float]]:
        """The range that the Voigt and Reuss bounds leave each entry."""
        problem = self._linear(ndim)
        whole = replace(problem, boundary="periodic", directions=None)
        limits = tensors.entry_bounds(self._phase_tensors(ndim), fractions)
        ranges = dict(zip(tensors.entry_spellings(whole, ndim), limits, strict=True))
        bounds = [ranges[name] for name in tensors.entry_spellings(problem, ndim)]
        if fractions[list(problem.pores)].any() and has_empty_pores(problem):
            return [(min(low, 0.0), high) for low, high in bounds]
        return bounds

    def _describe(self) -> dict[str, object]:
        """All that fixes the entries, as JSON values. Options that are not set are left out."""
        description: dict[str, object] = {"kind": type(self).__name__.lower()}
        for key, value in vars(self).items():
            if value is not None:
                description[key] = list(value) if isinstance(value, tuple) else value
        return description


@dataclass(frozen=True)
class Thermal(_BuiltIn):
    """Conduction of heat or charge, or diffusion. Its entries are `a11`, `a12`, ...

    Args:
        conductivity: One for each phase: positive, or 0 for a phase that does not conduct.
        boundary: "periodic"; "affine", which fixes a linear field on the whole boundary; or
            "faces", which fixes two opposite faces, insulates the others, and gives only `a11`,
            `a22` and `a33`.
        element: "q1"; in 2-D, the triangles "p1" and "p2"; or "fv", finite volumes with one
            value a pixel, which do not conduct across corners.
        directions: The axes to solve along, such as `["z"]`. By default, all.
    """

    conductivity: Sequence[float]
    boundary: str = "periodic"
    element: str = "q1"
    directions: Sequence[str] | None = None

    def __post_init__(self) -> None:
        set_fields(
            self,
            conductivity=_checked_moduli("conductivity", self.conductivity),
            boundary=choice("boundary", self.boundary, BuiltInProblem._boundaries),
            element=choice("element", self.element, BuiltInProblem._elements),
            directions=_checked_directions(self.directions),
        )

    def _linear(self, ndim: int) -> BuiltInProblem:
        return BuiltInProblem(
            conduction,
            {"k": _fill_pores(self.conductivity).tolist()},
            "a",
            "scalar",
            self.boundary,
            self.element,
            isotropic=True,
            directions=_directions_in(ndim, self.directions),
            pores=_pores(self.conductivity),
        )

    def _phase_tensors(self, ndim: int) -> np.ndarray:
        return np.multiply.outer(_fill_pores(self.conductivity), np.eye(ndim))


@dataclass(frozen=True)
class Elastic(_BuiltIn):
    """Elasticity of isotropic phases. Its entries are `C1111`, `C1122`, `C1212`, ...

    Args:
        youngs_modulus: One for each phase: positive, or 0 for pores.
        poisson_ratio: One number, or one for each phase.
        plane: "strain" or "stress", in 2-D.
        boundary: "periodic", or "affine", which fixes a linear field on the whole boundary.
        element: "q1", or in 2-D the triangles "p1" and "p2".
        directions: Only strains among these axes are solved: `["z"]` gives `C3333` alone. By
            default, all.
    """

    youngs_modulus: Sequence[float]
    poisson_ratio: float | Sequence[float]
    plane: str = "strain"
    boundary: str = "periodic"
    element: str = "q1"
    directions: Sequence[str] | None = None

    def __post_init__(self) -> None:
        moduli = _checked_moduli("youngs_modulus", self.youngs_modulus)
        plane = choice("plane", self.plane, ("strain", "stress"))
        set_fields(
            self,
            youngs_modulus=moduli,
            poisson_ratio=_checked_ratios(self.poisson_ratio, len(moduli), plane),
            plane=plane,
            boundary=choice("boundary", self.boundary, BOUNDARIES),
            element=choice("element", self.element, ELEMENTS),
            directions=_checked_directions(self.directions),
        )

    def _lame_constants(self) -> tuple[np.ndarray, np.ndarray]:
        modulus, ratio = _fill_pores(self.youngs_modulus), np.asarray(self.poisson_ratio)
        shear = modulus / (2 * (1 + ratio))
        return 2 * shear * ratio / (1 - (ratio if self.plane == "stress" else 2 * ratio)), shear

    def _linear(self, ndim: int) -> BuiltInProblem:
        if ndim == 3 and self.plane == "stress":
            raise InputError("plane is 'stress', which has no meaning in 3-D; leave plane out.")
        lame, shear = self._lame_constants()
        return BuiltInProblem(
            elasticity,
            {"lame": lame.tolist(), "shear": shear.tolist()},
            "C",
            "vector",
            self.boundary,
            self.element,
            isotropic=True,
            directions=_directions_in(ndim, self.directions),
            pores=_pores(self.youngs_modulus),
        )

    def _phase_tensors(self, ndim: int) -> np.ndarray:
        lame, shear = self._lame_constants()
        normal = np.arange(ndim * (ndim + 1) // 2) < ndim
        outer = np.multiply.outer
        return outer(lame, outer(normal, normal)) + outer(shear, np.diag(1.0 + normal))


def _pores(moduli: Sequence[float]) -> tuple[int, ...]:
    return tuple(phase for phase, modulus in enumerate(moduli) if modulus == 0)


def _fill_pores(moduli: Sequence[float]) -> np.ndarray:
    """Give pores a tiny modulus, so that loose grains and hinges leave no singular matrix."""
    values = np.array(moduli)
    solid = values[values > 0]
    return np.where(values > 0, values, max(PORE_RATIO * solid.min(), solid.max() / MAX_CONTRAST))


def _checked_directions(directions: object) -> tuple[str, ...] | None:
    if directions is None:
        return None
    given = directions if isinstance(directions, list | tuple) else [directions]
    if not given:
        raise InputError('directions is empty; name some axes, such as ["x"], or leave it out.')
    return tuple(sorted({choice("A direction", axis, AXES) for axis in given}))


def _directions_in(ndim: int, directions: Sequence[str] | None) -> tuple[str, ...] | None:
    if directions is None:
        return None
    if ndim == 2 and "z" in directions:
        raise InputError(
            "directions holds 'z' in 2-D; use 'x' or 'y', or for volumes set ndim = 3."
        )
    return tuple(directions)


def _checked_moduli(key: str, values: object) -> tuple[float, ...]:
    moduli = per_phase(key, values)
    if min(moduli) < 0:
        raise InputError(f"{key} holds {min(moduli):g}; use a positive number, or 0 for pores.")
    solid = [modulus for modulus in moduli if modulus > 0]
    if not solid:
        raise InputError(f"{key} is 0 in every phase; at least one must be positive.")
    if max(solid) > MAX_CONTRAST * min(solid):
        raise InputError(
            f"{key} runs from {min(solid):g} to {max(solid):g}, a contrast above the limit of "
            f"{MAX_CONTRAST:g}; narrow it, or write 0 for pores."
        )
    low, high = MODULUS_RANGE
    if min(solid) < low or max(solid) > high:
        raise InputError(f"{key} is {list(moduli)}; use units that put it in [{low}, {high}].")
    return moduli


def _checked_ratios(values: object, phases: int, plane: str) -> tuple[float, ...]:
    ratios = per_phase("poisson_ratio", [values] * phases if isinstance(values, Real) else values)
    if len(ratios) != phases:
        raise InputError(
            f"poisson_ratio has {len(ratios)} values but youngs_modulus has {phases}; "
            "give one ratio, or one for each phase."
        )
    for ratio in ratios:
        if not (-1 < ratio < 0.5 or (ratio == 0.5 and plane == "stress")):
            raise InputError(
                f"poisson_ratio holds {ratio:g}; use a ratio above -1 and below 0.5 "
                "(0.5 itself only in plane stress)."
            )
    return ratios
