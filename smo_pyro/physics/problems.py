"""Heat conduction and linear elasticity, as UFL forms with checked material constants."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.physics.linear_problem import (
    BOUNDARIES,
    ELEMENTS,
    LinearProblem,
    choice,
    per_phase,
    set_fields,
)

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


@dataclass(frozen=True)
class Thermal:
    """Conduction with one `conductivity` for each phase. Its entries are `a11`, `a12`, ..."""

    conductivity: Sequence[float]
    boundary: str = "periodic"
    element: str = "q1"

    def __post_init__(self) -> None:
        set_fields(
            self,
            conductivity=_checked_moduli("conductivity", self.conductivity),
            boundary=choice("boundary", self.boundary, BOUNDARIES),
            element=choice("element", self.element, ELEMENTS),
        )

    def _linear(self, ndim: int) -> LinearProblem:
        coefficients = {"k": _fill_pores(self.conductivity).tolist()}
        return LinearProblem(
            conduction, coefficients, "a", "scalar", self.boundary, self.element, isotropic=True
        )

    def _phase_tensors(self, ndim: int) -> np.ndarray:
        """(phases, ndim, ndim)"""
        return np.multiply.outer(_fill_pores(self.conductivity), np.eye(ndim))


@dataclass(frozen=True)
class Elastic:
    """Elasticity of isotropic phases. Its entries are `C1111`, `C1122`, `C1212`, ...

    `poisson_ratio` is one number, or one for each phase. `plane` is "strain" or "stress".
    """

    youngs_modulus: Sequence[float]
    poisson_ratio: float | Sequence[float]
    plane: str = "strain"
    boundary: str = "periodic"
    element: str = "q1"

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
        )

    def _lame_constants(self) -> tuple[np.ndarray, np.ndarray]:
        modulus, ratio = _fill_pores(self.youngs_modulus), np.asarray(self.poisson_ratio)
        shear = modulus / (2 * (1 + ratio))
        return 2 * shear * ratio / (1 - (ratio if self.plane == "stress" else 2 * ratio)), shear

    def _linear(self, ndim: int) -> LinearProblem:
        if ndim == 3 and self.plane == "stress":
            raise InputError("plane is 'stress', which has no meaning in 3-D; leave plane out.")
        lame, shear = self._lame_constants()
        coefficients = {"lame": lame.tolist(), "shear": shear.tolist()}
        return LinearProblem(
            elasticity, coefficients, "C", "vector", self.boundary, self.element, isotropic=True
        )

    def _phase_tensors(self, ndim: int) -> np.ndarray:
        """(phases, loads, loads), in Voigt order"""
        lame, shear = self._lame_constants()
        normal = np.arange(ndim * (ndim + 1) // 2) < ndim
        outer = np.multiply.outer
        return outer(lame, outer(normal, normal)) + outer(shear, np.diag(1.0 + normal))


def _fill_pores(moduli: Sequence[float]) -> np.ndarray:
    """Give pores a tiny modulus, so that loose grains and hinges leave no singular matrix."""
    values = np.array(moduli)
    solid = values[values > 0]
    return np.where(values > 0, values, max(PORE_RATIO * solid.min(), solid.max() / MAX_CONTRAST))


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
